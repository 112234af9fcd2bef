"""What the gateway tells about readings in clear."""

from allmend_apps.metering.rules import READINGS
from allmend_apps.metering.state_pb2 import ReadingList
from allmend_apps.paging import page
from allmend_chain.limits import MAX_PAGE
from allmend_chain.state import NO_END, View


def readings(state: View, address: str, start: int = 0, end: int = NO_END, limit: int = MAX_PAGE) -> ReadingList:
    """One meter's readings, from slot `start` up to `end`. A slot without a reading is left out."""
    return ReadingList(readings=page(READINGS.between(state, address, start=start, end=end), limit))
