from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from allmend_chain.errors import InputError
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.reader import read_files

ZURICH = ZoneInfo("Europe/Zurich")
SUMMER, SPRING, AUTUMN = "2025-06-17", "2025-03-30", "2025-10-26"


def times(day=SUMMER, minutes=15, days=1):
    """The local start and end of each interval."""
    first = datetime.fromisoformat(day).replace(tzinfo=ZURICH)
    start, end = first.astimezone(UTC), (first + timedelta(days=days)).astimezone(UTC)
    step = timedelta(minutes=minutes)
    edges = [(start + step * index).astimezone(ZURICH) for index in range((end - start) // step + 1)]
    return [(edges[index], edges[index + 1]) for index in range(len(edges) - 1)]


def wh(index):
    """Irregular, and above 1000 now and then."""
    return (index * 7919 + 13) % 1700


def kwh(value, mark=","):
    return f"{value / 1000:.3f}".replace(".", mark)


def table(header, row, day=SUMMER, minutes=15, days=1):
    """`row` takes the start, the end and the Wh."""
    rows = (row(start, end, wh(index)) for index, (start, end) in enumerate(times(day, minutes, days)))
    return "\n".join([header, *rows]) + "\n"


def expected(day=SUMMER, days=1):
    return {int(start.timestamp()): wh(index) for index, (start, _) in enumerate(times(day, days=days))}


def read(folder, *contents, **options):
    paths = [folder / ("file.csv" if not number else f"file{number}.csv") for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_files(paths, ReadOptions(**options))


def channel(readings, direction="import", meter=None):
    """The known values by slot."""
    [curve] = [readings.curves[meter]] if meter else readings.curves.values()
    values = {reading.slot: getattr(reading, f"{direction}_wh") for reading in curve}
    return {slot: value for slot, value in values.items() if value is not None}


def refusal(folder, *contents, **options):
    with pytest.raises(InputError) as caught:
        read(folder, *contents, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def noted(readings, words):
    return any(words in note for note in readings.notes)
