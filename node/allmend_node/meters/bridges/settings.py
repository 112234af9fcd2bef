"""The [[meter.values]] of node.toml: which number of a bridge stands for which OBIS code."""

from urllib.parse import unquote, urlsplit

from allmend_chain.errors import InputError
from allmend_node.common.settings import Section
from allmend_node.meters.obis import Obis
from allmend_node.meters.quantities import quantity_of
from allmend_node.meters.settings import NamedValue
from allmend_node.meters.sources import SOURCES


def read_named_values(meter: Section, protocol: str, port: str) -> tuple[NamedValue, ...]:
    values = tuple(_named_value(section, protocol) for section in meter.sections("values"))
    if values and not SOURCES[protocol].schemes:
        meter.fail("`values` are for the protocols mqtt and http")
    if len({each.code for each in values}) < len(values):
        meter.fail("`values` names a code twice")
    if values and not any(each.is_register and each.code.quantity == 1 for each in values):
        meter.fail("`values` needs the import register: 1.8.0, or each of its tariffs")
    if protocol == "mqtt":
        topic = unquote(urlsplit(port).path[1:])
        if not all(map(is_topic, [each.topic or topic for each in values] or [topic])):
            meter.fail("`port` or each value needs one topic with no + or #, as in mqtt://HOST/dsmr/raw")
    return values


def is_topic(text: str) -> bool:
    return 0 < len(text) <= 1000 and text.isprintable() and not set(text) & set("+#")


def _named_value(section: Section, protocol: str) -> NamedValue:
    text = section.get("code", str)
    try:
        code = Obis.parse(text)
    except InputError as error:
        section.fail(f"`code`: {error}")
    _, unit = quantity_of(code)
    if not unit:
        section.fail("`code` must be one of energy, power, current, voltage or frequency")
    # A list is for keys that have dots in them.
    is_list = isinstance(section.raw("path", ""), list)
    path = section.texts("path") if is_list else tuple(filter(None, section.get("path", str, "").split(".")))
    topic = section.get("topic", str, "") if protocol == "mqtt" else ""
    return NamedValue(code, section.choice("unit", [unit, f"k{unit}"]), path, topic or None)
