"""The CSV in which a meter's event-driven segments reach the admin."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.offline_tariffs.duration import WATT_SECONDS_PER_WH
from allmend_apps.offline_tariffs.events import Segment
from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence
from allmend_node.readings.curves import Curve
from allmend_node.readings.output import csv_text
from allmend_node.readings.plausibility import Doubt
from allmend_node.readings.records import read_records

COLUMNS = ("timestamp", "meter", "seconds", "import_ws")
_TOLERANCE_PERCENT = 5
# Long segments are cut into slots, so a few rows could fill the memory.
_FREE_SLOTS, _SLOTS_FOR_A_ROW = 400_000, 100


def events_csv(meter: str, segments: Iterable[Segment]) -> str:
    rows = [(datetime.fromtimestamp(s.start, UTC).isoformat(), meter, s.seconds, s.watt_seconds) for s in segments]
    return csv_text([COLUMNS, *rows])


def read_events(paths: Sequence[Path]) -> dict[str, list[Segment]]:
    """Each meter's segments in order, cut at the slots' edges."""
    found: dict[str, set[Segment]] = defaultdict(set)
    slots_left = _FREE_SLOTS
    for path in paths:
        for where, row in read_records(path, COLUMNS):
            try:
                stamp = datetime.fromisoformat(row["timestamp"])
                seconds, energy = int(row["seconds"]), int(row["import_ws"])
                if stamp.tzinfo is None or not 0 < seconds <= 31 * 86_400 or energy < 0:
                    raise ValueError
            except ValueError:
                raise InputError(
                    f"{where}: expected an ISO time with its offset, whole seconds up to a month and whole watt-seconds"
                ) from None
            slots_left += _SLOTS_FOR_A_ROW - seconds // SLOT_SECONDS
            if slots_left < 0:
                raise InputError(f"{where}: the segments last for days, and cover years in all: check `seconds`")
            start = int(stamp.timestamp())
            found[row["meter"]].update(_cut(Segment(start, start + seconds, energy)))
    events = {meter: sorted(segments, key=lambda segment: segment.start) for meter, segments in found.items()}
    for meter, segments in events.items():
        for earlier, later in pairwise(segments):
            if later.start < earlier.end:
                raise InputError(f"two events of {meter} overlap at {datetime.fromtimestamp(later.start, UTC)}")
    return events


def event_doubts(events: Mapping[str, Sequence[Segment]], curves: Mapping[str, Curve], slots: range) -> Iterator[Doubt]:
    """Compares the slots that a meter's segments cover in full, since only those are billed by them."""
    for meter, segments in events.items():
        seconds: Counter[int] = Counter()
        energy: Counter[int] = Counter()
        for segment in segments:
            slot = segment.start - segment.start % SLOT_SECONDS
            seconds[slot] += segment.seconds
            energy[slot] += segment.watt_seconds
        curve = curves.get(meter, Curve.of([]))
        pairs = [
            (energy[slot] // WATT_SECONDS_PER_WH, curve.at(slot).import_wh or 0)
            for slot in seconds
            if slot in slots and seconds[slot] == SLOT_SECONDS
        ]
        apart, read = sum(abs(recorded - wh) for recorded, wh in pairs), sum(wh for _, wh in pairs)
        if not pairs:
            yield Doubt("events", meter, sentence("the events of {meter} cover no billed quarter-hour", meter=meter))
        elif apart > len(pairs) + read * _TOLERANCE_PERCENT // 100:
            reason = sentence(
                "the events of {meter} differ by {energy} Wh from its readings of {total} Wh",
                meter=meter,
                energy=apart,
                total=read,
            )
            yield Doubt("events", meter, reason)


def _cut(whole: Segment) -> Iterator[Segment]:
    inner = range(whole.start - whole.start % SLOT_SECONDS + SLOT_SECONDS, whole.end, SLOT_SECONDS)
    for start, end in pairwise([whole.start, *inner, whole.end]):
        before, after = (whole.watt_seconds * (edge - whole.start) // whole.seconds for edge in (start, end))
        yield Segment(start, end, after - before)
