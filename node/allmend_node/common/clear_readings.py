"""A meter's readings from a chain that publishes them in clear."""

from collections.abc import Iterator, Sequence

from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_apps.metering.state_pb2 import ReadingList
from allmend_chain.client import Gateway
from allmend_chain.errors import CheckFailed


def reading_pages(gateway: Gateway, address: str) -> Iterator[Sequence[MsgReading]]:
    start = 0
    while page := gateway.query(f"/meters/{address}/readings", ReadingList, start=start).readings:
        # Or we would ask without end.
        if page[-1].slot < start:
            raise CheckFailed(f"{gateway.url} lists readings out of order")
        yield page
        start = page[-1].slot + 1


def energy_of(reading: MsgReading) -> tuple[int | None, int | None]:
    """Import and export. What was not sent is None, and not 0."""
    return (
        reading.import_wh if reading.HasField("import_wh") else None,
        reading.export_wh if reading.HasField("export_wh") else None,
    )
