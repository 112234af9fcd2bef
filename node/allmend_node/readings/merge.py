"""Lays the deliveries of one meter and direction over each other."""

from array import array
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from allmend_apps.calendar import SLOT_SECONDS
from allmend_node.readings.clocks import instant_text
from allmend_node.readings.curves import UNKNOWN, unknowns
from allmend_node.readings.pieces import Piece, Span
from allmend_node.readings.questions import Unclear
from allmend_node.readings.series import Delivery, Quality


@dataclass
class Track:
    """One channel over a meter's slots, while it is being put together."""

    slots: range
    values: "array[int]"
    quality: bytearray
    duplicates: int = 0
    replaced: int = 0

    @classmethod
    def empty(cls, slots: range) -> "Track":
        return cls(slots, unknowns(len(slots)), bytearray(len(slots)))

    def part(self, start: int, end: int) -> slice:
        return slice((start - self.slots.start) // SLOT_SECONDS, (end - self.slots.start) // SLOT_SECONDS)

    def beyond(self, span: Span) -> int:
        """What a total holds beyond the known slots of its time, if any are missing."""
        part = self.part(max(span.start, self.slots.start), max(span.end, self.slots.start))
        known = [wh for wh in self.values[part] if wh != UNKNOWN]
        return max(span.wh - sum(known), 0) if len(known) * SLOT_SECONDS < span.end - span.start else 0


def overlay(pieces: Sequence[Piece], slots: range, subject: str, on_conflict: str | None, zone: str) -> Track:
    """A later delivery replaces an earlier one, and a better quality a worse. A provisional value replaces no other."""
    track = Track.empty(slots)
    ordered = sorted(pieces, key=lambda piece: piece.delivery.created or 0)
    owners = array("I", [0]) * len(slots)
    for number, piece in enumerate(ordered):
        part = track.part(piece.slots.start, piece.slots.stop)
        count = len(piece.slots)
        if piece.delivery.cancels:
            track.values[part], track.quality[part] = unknowns(count), bytes(count)
        elif track.quality[part].count(Quality.MISSING) == count:
            track.values[part], track.quality[part], owners[part] = (
                piece.values,
                piece.quality,
                array("I", [number]) * count,
            )
        else:
            for index, value, quality in zip(range(part.start, part.stop), piece.values, piece.quality, strict=True):
                if not quality:
                    continue
                if old_quality := track.quality[index]:
                    old = ordered[owners[index]]
                    # Fractions of a Wh are carried along, so two files may round one slot differently.
                    is_same = abs(track.values[index] - value) <= (piece.is_rounded or old.is_rounded)
                    wins = _wins(piece.delivery, quality, old.delivery, old_quality)
                    if wins is None and not is_same and not on_conflict:
                        sources = " and ".join(dict.fromkeys([old.delivery.source, piece.delivery.source]))
                        raise _conflict(
                            f"{sources}: {subject} at {instant_text(slots[index], zone)} is both {track.values[index]} "
                            f"and {value} Wh"
                        )
                    track.duplicates += is_same
                    track.replaced += not is_same
                    if not (wins or (wins is None and not is_same and on_conflict == "last")):
                        continue
                track.values[index], track.quality[index], owners[index] = value, quality, number
    return track


def _conflict(fault: str) -> Unclear:
    return Unclear(f"{fault}: choose with --on-conflict first or last", "--on-conflict", ("first", "last"))


def _wins(new: Delivery, quality: int, old: Delivery, old_quality: int) -> bool | None:
    """None where nothing speaks for either."""
    is_later = old.created is not None and new.created != old.created
    if quality != old_quality and (not is_later or Quality.PROVISIONAL in (quality, old_quality)):
        return quality > old_quality
    return is_later or None


def add_bands(tracks: Mapping[str, Track], slots: range, all_needed: bool) -> Track:
    """The total where it was delivered, else the sum of the tariff bands.

    A curve lists a band only while it holds, but registers are all read every time: `all_needed`.
    """
    total = tracks.get("") or Track.empty(slots)
    bands = [track for band, track in tracks.items() if band]
    for index in range(len(slots)) if bands else ():
        known = [band for band in bands if band.quality[index]]
        if not total.quality[index] and known and (len(known) == len(bands) or not all_needed):
            total.values[index] = sum(band.values[index] for band in known)
            total.quality[index] = min(band.quality[index] for band in known)
    total.duplicates += sum(band.duplicates for band in bands)
    total.replaced += sum(band.replaced for band in bands)
    return total


def add_band_spans(spans: Mapping[str, Sequence[Span]], subject: str, on_conflict: str | None, zone: str) -> list[Span]:
    by_time: dict[tuple[int, int], dict[str, int]] = defaultdict(dict)
    for band, own in spans.items():
        for span in own:
            found = by_time[span.start, span.end]
            if found.setdefault(band, span.wh) != span.wh and on_conflict != "first":
                if not on_conflict:
                    when = instant_text(span.start, zone)
                    raise _conflict(f"{subject} has two totals from {when}")
                found[band] = span.wh
    return [
        Span(*time, found.get("", sum(found.values())))
        for time, found in sorted(by_time.items())
        if "" in found or found.keys() == spans.keys() - {""}
    ]


def spread(track: Track, spans: Sequence[Span]) -> None:
    """Share what a total has beyond its known slots evenly among its gaps."""
    for span in sorted(spans, key=lambda span: span.end - span.start):
        part = track.part(span.start, span.end)
        gaps = [index for index in range(part.start, part.stop) if not track.quality[index]]
        rest = track.beyond(span)
        for number, index in enumerate(gaps):
            track.values[index] = rest * (number + 1) // len(gaps) - rest * number // len(gaps)
            track.quality[index] = Quality.ESTIMATED
