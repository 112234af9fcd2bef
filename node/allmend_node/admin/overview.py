"""The community at a glance, with what needs the admin's attention."""

import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from allmend_apps.calendar import DAY_SECONDS
from allmend_apps.tariffs.bills import MAX_PERIOD_DAYS
from allmend_chain.client import Gateway
from allmend_chain.errors import AllmendError, Unreachable
from allmend_node.admin.escrow import loss_warnings
from allmend_node.admin.from_files import file_warnings
from allmend_node.admin.governance import list_validators
from allmend_node.admin.meters import listing
from allmend_node.admin.office import Office, View
from allmend_node.admin.periods import closed_periods, period_bills
from allmend_node.admin.prices import first_difference, renewed_zone
from allmend_node.admin.rounds import round_warnings
from allmend_node.common.times import format_day, format_slot
from allmend_node.validator.health import Health

_ZONE_HORIZON_SECONDS = 2 * 366 * DAY_SECONDS


def overview(office: Office) -> View:
    with ThreadPoolExecutor() as pool:
        reports = dict(zip((one.url for one in office.gateways), pool.map(_health, office.gateways), strict=True))
    troubles = [
        f"{url}: {concern}"
        for url, report in reports.items()
        for concern in (report.concerns() if isinstance(report, Health) else [report])
    ]
    try:
        status = office.gateway.status()
    except Unreachable as error:
        raise Unreachable("; ".join([str(error), *troubles])) from None
    own, authority, now = reports[office.gateway.url], office.authority(), int(time.time())
    states = Counter(one.state(now) for one in listing(office))
    return {
        "community": office.charter.name,
        "apps": ", ".join(office.charter.apps),
        "chain_id": status.chain_id,
        "genesis_hash": status.genesis_hash,
        "gateway": office.gateway.url,
        "height": status.height,
        "block_time": status.block_time,
        "admin": authority.admin,
        "open_period_from": format_day(office.community().first_open_day),
        "meters": dict(sorted(states.items())),
        "halted": own.halted if isinstance(own, Health) else None,
        "validators": own.signers() if isinstance(own, Health) else [],
        "attention": [*troubles, *_concerns(office, states["silent"], now)],
    }


def chain_concerns(office: Office, now: int) -> Iterator[str]:
    """Without the silent meters, and without asking every gateway."""
    return _concerns(office, 0, now)


def _health(gateway: Gateway) -> Health | str:
    try:
        return Health.fetch(gateway)
    except AllmendError as error:
        return f"no report of its health ({error})"


def _concerns(office: Office, silent: int, now: int) -> Iterator[str]:
    authority, community = office.authority(), office.community()
    if authority.admin != office.home.keystore.public():
        yield "this folder's key does not have the admin role"
    if authority.offered_to:
        yield f"the admin role is on offer to {authority.offered_to}"
    if silent:
        yield f"{silent} meter(s) are silent: see `allmend admin members --silent`"
    for validator in list_validators(office):
        if not validator["signing"]:
            yield f"validator {validator['id']} has signed no recent block"
    differs_from = first_difference(community.zone, renewed_zone(community.zone, now))
    if differs_from and differs_from < now + _ZONE_HORIZON_SECONDS:
        since = format_slot(differs_from, office.calendar)
        yield f"this host's time zone data differs from the chain's from {since}: see `allmend admin update-zone`"
    if "tariffs" in office.charter.apps:
        yield from loss_warnings(office)
        yield from round_warnings(office)
        yield from file_warnings(office, now)
        if office.today() - community.first_open_day > MAX_PERIOD_DAYS:
            yield f"the open period is longer than {MAX_PERIOD_DAYS} days: close it in parts"
        for period in closed_periods(office)[-1:]:
            if unbilled := sum(bill.unbilled is not None for bill in period_bills(office, period.period_end)):
                yield f"{unbilled} meter(s) lack a bill in the latest period: see `allmend admin period show`"
