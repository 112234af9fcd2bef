"""Starts a community: its charter, its genesis and the admin's folder."""

import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime

from allmend_apps.calendar import DAY_SECONDS, Calendar, day_number
from allmend_apps.charter import CLEAR_APPS, Charter
from allmend_apps.community import check_genesis
from allmend_apps.prepaid.messages_pb2 import Factors
from allmend_apps.tariffs.schedule import tariff_on
from allmend_chain.errors import InputError
from allmend_chain.genesis import Genesis
from allmend_chain.keys import Key
from allmend_chain.versions import NEWEST_VERSION
from allmend_node.admin.home import AdminHome
from allmend_node.admin.prices import check_plan
from allmend_node.billing.plan import Plan
from allmend_node.common.folders import require_unused
from allmend_node.common.zones import zone_table
from allmend_node.validator.descriptor import POWER, Descriptor
from allmend_node.validator.home import ValidatorHome, local_url
from allmend_node.validator.joining import join

# With fewer, the loss of any one halts the chain.
SAFE_VALIDATORS = 4


def draft_charter(
    name: str, plan: Plan, first_day: date | None, apps: Sequence[str], factors: Factors | None
) -> Charter:
    """In the plan's time zone and currency, and from today unless `first_day` says otherwise."""
    now = int(time.time())
    today = Calendar(zone_table(plan.zone, now // DAY_SECONDS, years=1)).day_of(now)
    first = day_number(first_day) if first_day else today
    zone = zone_table(plan.zone, min(first, today))
    if not name.isprintable() or not name.strip():
        raise InputError("the community's name must be one line of text")
    if ("prepaid" in apps) != (factors is not None):
        raise InputError("the app prepaid and its --factors go together")
    listed = [factors] if factors else []
    charter = Charter(name.strip(), zone, first, plan.currency, apps, factors=listed, version=NEWEST_VERSION)
    if "tariffs" not in apps:
        return charter
    check_plan(plan, plan.currency, Calendar(zone), first)
    since = tariff_on(plan.tariffs, first).first_day
    return replace(charter, tariffs=[tariff for tariff in plan.tariffs if tariff.first_day >= since])


def warnings(charter: Charter, validators: int) -> Iterator[str]:
    if clear := [app for app in CLEAR_APPS if app in charter.apps]:
        yield (
            f"with {' and '.join(clear)}, every quarter-hour of every meter is published in clear under its "
            "pseudonym, for ever: this undoes the privacy of Auditable Tariffs"
        )
    if "tariffs" in charter.apps and not charter.trustee_key:
        yield "without --trustee, a meter that dies gets no proved bill, and a trustee cannot be added later"
    if charter.min_meters < Charter.min_meters:
        yield "with a total over two meters, each can work out the other's readings"
    if validators < SAFE_VALIDATORS:
        yield f"below {SAFE_VALIDATORS} validators, the chain halts while one is down, and for good if its key is lost"


def found_community(
    home: AdminHome,
    charter: Charter,
    validators: Sequence[Descriptor],
    gateways: Sequence[str],
    new_passphrase: Callable[[], str],
) -> Genesis:
    require_unused(home.path)
    powers = {descriptor.public_key: POWER for descriptor in validators}
    if len(powers) < len(validators):
        raise InputError("two of the validators' descriptors have the same key")
    key = Key()
    genesis = _genesis(charter, key.address, powers)
    gateways = gateways or [descriptor.gateway for descriptor in validators if descriptor.gateway]
    home.create(genesis, key, new_passphrase(), validators, gateways)
    return genesis


def add_chain(home: AdminHome, charter: Charter, validator: ValidatorHome) -> Genesis:
    """For a community that began with files. Its key becomes the admin's, and `validator` is the first."""
    descriptor = Descriptor.load(validator.descriptor_file)
    genesis = _genesis(charter, home.keystore.public(), {descriptor.public_key: POWER})
    settings = join(validator, genesis, peers=[])
    home.add_chain(genesis, [descriptor], [local_url(settings.gateway_listen)])
    return genesis


def _genesis(charter: Charter, admin: str, powers: dict[bytes, int]) -> Genesis:
    genesis = charter.genesis(f"allmend-{secrets.token_hex(6)}", datetime.now(UTC), admin, powers)
    check_genesis(genesis)
    return genesis
