"""What the gateway tells about the community and its meters."""

from allmend_apps.paging import page
from allmend_apps.registry.rules import BOOKS, COMMUNITY, METERS, ZONE
from allmend_apps.registry.state_pb2 import CommunityReport, Meter, MeterList
from allmend_chain.limits import MAX_PAGE
from allmend_chain.state import View


def community(state: View) -> CommunityReport:
    """The community's name, currency and time zone, and the first day that is not closed."""
    return CommunityReport(
        community=COMMUNITY.require(state), zone=ZONE.require(state), first_open_day=BOOKS.require(state).first_open_day
    )


def meters(state: View, after: str = "", limit: int = MAX_PAGE) -> MeterList:
    """The meters, in the order of their addresses."""
    return MeterList(meters=page((meter for meter in METERS.values(state) if meter.address > after), limit))


def meter(state: View, address: str) -> Meter:
    """When one meter is active, and the last slot that it reported on."""
    return METERS.require(state, address)
