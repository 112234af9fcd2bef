"""The [mqtt], [[shelly]] and [sg_ready] tables of node.toml. All are off unless they are there."""

import re
from dataclasses import dataclass, field

from allmend_chain.errors import InputError
from allmend_node.common.mqtt import Broker
from allmend_node.common.settings import Section
from allmend_node.meter_node.boost import BoostSettings
from allmend_node.meter_node.shelly import Contact
from allmend_node.meters.bridges.settings import is_topic
from allmend_node.meters.settings import check_web_address
from allmend_node.meters.signals import RELAYS


@dataclass(frozen=True)
class Publishing:
    broker: Broker
    # Tells this node from others on the broker.
    name: str
    # Home Assistant's prefix, or nothing.
    discovery: str
    every_seconds: int


@dataclass(frozen=True)
class SmartHome:
    mqtt: Publishing | None = None
    # By the relay that each stands in for.
    shellies: dict[int, Contact] = field(default_factory=dict)
    boost: BoostSettings | None = None


def read_smart_home(root: Section, cut_relay: int | None) -> SmartHome:
    shellies: dict[int, Contact] = {}
    for section in root.sections("shelly"):
        relay = section.whole("relay", min(RELAYS), max(RELAYS))
        if relay in shellies or relay == cut_relay:
            section.fail(
                f"`relay` {relay} is taken, by {'prepaid.cut_relay' if relay == cut_relay else 'another Shelly'}"
            )
        shellies[relay] = _contact(section, rests_on=not section.get("inverted", bool, False))
    mqtt, sg_ready = root.section("mqtt"), root.section("sg_ready")
    boost = _boost(sg_ready) if sg_ready else None
    contacts = [*shellies.values(), *([boost.contact] if boost else [])]
    if len({(contact.url, contact.channel) for contact in contacts}) < len(contacts):
        root.fail("`shelly` and `sg_ready` name the same url and channel twice")
    return SmartHome(_publishing(mqtt) if mqtt else None, shellies, boost)


def _publishing(section: Section) -> Publishing:
    username, password = (section.get(key, str, "") or None for key in ("username", "password"))
    name, discovery = section.get("name", str, "home"), section.get("discovery", str, "homeassistant")
    if password and not username:
        section.fail("`password` needs `username`")
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", name):
        section.fail("`name` may have only letters, digits, - and _")
    if discovery and not is_topic(discovery):
        section.fail("`discovery` must be a topic with no + or #")
    broker = Broker(_url(section, ("mqtt", "mqtts")), username, password)
    return Publishing(broker, name, discovery, section.whole("every_seconds", 1, 900, 10))


def _boost(section: Section) -> BoostSettings:
    own, community = (
        section.scaled(key, 3, 0, 100_000) or 1 if key in section else None
        for key in ("surplus_kw", "community_surplus_kw")
    )
    if own is None and community is None:
        section.fail("it needs `surplus_kw` or `community_surplus_kw`")
    relay = section.whole("block_relay", min(RELAYS), max(RELAYS)) if "block_relay" in section else None
    least = 60 * section.whole("min_minutes", 10, 240, 20)
    return BoostSettings(_contact(section, rests_on=False), own, community, least, relay)


def _contact(section: Section, rests_on: bool) -> Contact:
    password = section.get("password", str, "") or None
    return Contact(_url(section, ("http", "https")), section.whole("channel", 0, 255, 0), password, rests_on)


def _url(section: Section, schemes: tuple[str, ...]) -> str:
    text = section.get("url", str).rstrip("/")
    try:
        if re.search(r"[/?]", check_web_address(text, schemes).partition("://")[2]):
            raise InputError("must end after the host or its port")
    except InputError as error:
        section.fail(f"`url`: {error}")
    return text
