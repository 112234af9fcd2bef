"""Gathers the series of all files, and puts each meter's together."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from unicodedata import normalize

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_chain.errors import InputError
from allmend_node.common.sentences import counted, sentence
from allmend_node.readings.curves import Curve, either, known_or_zero, slots_of, unknowns
from allmend_node.readings.merge import Track, add_band_spans, add_bands, overlay, spread
from allmend_node.readings.notes import Note, Notes, direction_word, quoted, some
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.pieces import LONGEST_SPLIT, MAX_YEARS, Piece, Span, cut_pieces, slot_span
from allmend_node.readings.records import CONTROL
from allmend_node.readings.registers import compact, differences
from allmend_node.readings.repeats import repeated_exports
from allmend_node.readings.series import COMMUNITY_SUMS, TOTAL, Quality, Series
from allmend_node.readings.timeline import usual_step
from allmend_node.readings.words import METERING_POINT

MAX_SLOTS = 500_000_000
# Gaps take as much memory as values, so they must keep in proportion. --spread is meant to fill them.
_SLOTS_FOR_A_VALUE = 40
_FREE_SLOTS, _FREE_SPREAD_SLOTS = 5_000_000, 40_000_000
MAX_NAME = 200
_PROVISIONAL = re.compile(bytes([Quality.PROVISIONAL]))
_IS_ESTIMATE = bytes(quality in (Quality.PROVISIONAL, Quality.ESTIMATED) for quality in range(256))


@dataclass(frozen=True)
class Findings:
    """What a meter's files held beside its curve."""

    duplicates: int
    replaced: int
    provisional: list[int]  # slots
    spans: dict[str, list[Span]]  # by direction
    parts: dict[str, Curve] = field(default_factory=dict)  # SHARED and REST, where the operator delivered them
    community: dict[str, Curve] = field(default_factory=dict)  # by product: its sums over all members, likewise


@dataclass
class _Channel:
    """By tariff band."""

    pieces: dict[str, list[Piece]] = field(default_factory=lambda: defaultdict(list))
    spans: dict[str, list[Span]] = field(default_factory=lambda: defaultdict(list))
    registers: dict[str, list[Series]] = field(default_factory=lambda: defaultdict(list))

    def add(self, series: Series, longest: int, zone: str, note: Note) -> None:
        pieces, spans = cut_pieces(series, longest, zone, note)
        self.pieces[series.band] += pieces
        self.spans[series.band] += spans


def _slots_needed(series: Series, longest: int) -> int:
    """Known before they are made. A series that lists a time twice takes them twice."""
    if not series.seconds or (series.seconds[0] > longest and min(series.seconds) > longest):
        return 0
    starts = series.starts
    if isinstance(starts, range) and starts.step == SLOT_SECONDS:
        return len(starts)
    slots = min(max(starts) - min(starts), MAX_YEARS * 366 * DAY_SECONDS) // SLOT_SECONDS + 1
    return slots * min(max(Counter(starts).values()), 100) if slots > 4 * len(starts) else max(slots, len(starts))


def meter_key(name: str) -> str:
    """Names that differ only in case, spacing or a final full stop are one meter's."""
    return " ".join(normalize("NFKC", name).casefold().rstrip(".").split())


class Pool:
    def __init__(self, options: ReadOptions, zone: str, notes: Notes) -> None:
        self._options, self._zone, self._notes = options, zone, notes
        # By meter, product and direction.
        self._meters: dict[str, dict[str, dict[str, _Channel]]] = defaultdict(
            lambda: defaultdict(lambda: {"import": _Channel(), "export": _Channel()})
        )
        self._renames = dict(options.rename)
        self._names: set[str] = set()
        self._spellings: dict[str, Counter[str]] = defaultdict(Counter)
        self._excluded = {meter_key(name): name for name in options.exclude}
        self._left_out: set[str] = set()
        self._slots = self._values = 0

    def add(self, series: Series) -> None:
        name = series.meter.upper() if METERING_POINT.fullmatch(series.meter) else series.meter
        self._names.add(name)
        series = replace(series, meter=self._renames.get(name, name))
        if len(series.meter) > MAX_NAME or CONTROL.search(series.meter):
            raise InputError(f"the meter name {quoted(series.meter)} is too long or holds a control character")
        key = meter_key(series.meter)
        if excluded := self._excluded.keys() & {key, meter_key(name)}:
            self._left_out |= excluded
            self._notes.about(name)(sentence("left out (--exclude)"))
            return
        self._spellings[key][series.meter] += len(series.starts)
        channel = self._meters[key][series.product][series.direction]
        self._values += series.count_known()
        if series.seconds is None:
            channel.registers[series.band].append(compact(series))
        else:
            self._count(_slots_needed(series, LONGEST_SPLIT))
            channel.add(series, LONGEST_SPLIT, self._zone, self._notes.about(series.delivery.source))

    def finish(self) -> dict[str, tuple[Curve, Findings]]:
        for name in sorted(self._renames.keys() - self._names):
            raise InputError(f"--rename: no file has a meter named {quoted(name)}")
        for key in sorted(self._excluded.keys() - self._left_out):
            raise InputError(f"--exclude: no file has a meter named {quoted(self._excluded[key])}")
        self._slots = 0
        keys = {}
        for key, spellings in self._spellings.items():
            usual, *others = (name for name, _ in spellings.most_common())
            keys[usual] = key
            if others:
                self._notes.about(usual)(
                    sentence("{names} is taken as the same meter (--rename)", names=some(list(map(quoted, others))))
                )
        meters = {meter: self._meter(meter, self._meters.pop(keys[meter])) for meter in sorted(keys)}
        if sums := meters.pop(COMMUNITY_SUMS, None):
            community = {TOTAL: sums[0], **sums[1].parts}
            meters = {meter: (curve, replace(found, community=community)) for meter, (curve, found) in meters.items()}
        totals = {meter: curve for meter, (curve, _) in meters.items()}
        # Checks and bills lay every meter over the time of all.
        self._require_values_for(len(totals) * len(slots_of(totals)) // 4)
        for meter, producer in repeated_exports(totals, {meter: found.parts for meter, (_, found) in meters.items()}):
            curve, findings = meters[meter]
            self._notes.about(meter)(
                sentence(
                    "left out {energy} Wh of export, which repeat those of {meter}",
                    energy=sum(known_or_zero(curve.exports)),
                    meter=producer,
                )
            )
            meters[meter] = replace(curve, exports=unknowns(len(curve.slots))), findings
        return meters

    def _meter(self, meter: str, products: dict[str, dict[str, _Channel]]) -> tuple[Curve, Findings]:
        """Each product is put together on its own, so that none replaces or cancels another."""
        note = self._notes.about(meter) if meter != COMMUNITY_SUMS else lambda _: None
        curve, findings = self._curve(meter, products[TOTAL], note)
        for text in _notes_on(findings):
            note(text)
        parts = {
            product: self._curve(f"{meter} ({product})", channels, note)[0]
            for product, channels in products.items()
            if product != TOTAL
        }
        if parts and not curve.slots:
            note(sentence("the operator's shared part or rest is there, but no total"))
        return curve, replace(findings, parts=parts)

    def _curve(self, meter: str, channels: dict[str, _Channel], note: Note) -> tuple[Curve, Findings]:
        on_conflict, zone = self._options.on_conflict, self._zone
        spans = {}
        for direction, channel in channels.items():
            for parts in channel.registers.values():
                series = differences(parts, on_conflict, zone, note)
                step = usual_step(series.starts) or LONGEST_SPLIT
                longest = min(step * 3 // 2, LONGEST_SPLIT)
                self._count(_slots_needed(series, longest))
                channel.add(series, longest, zone, note)
            spans[direction] = add_band_spans(channel.spans, f"the {direction} of {meter}", on_conflict, zone)
        extents = [
            (piece.slots.start, piece.slots.stop)
            for channel in channels.values()
            for pieces in channel.pieces.values()
            for piece in pieces
        ]
        if self._options.spread:
            extents += [(span.start, span.end) for own in spans.values() for span in own]
        slots = slot_span(min(extents, default=(0, 0))[0], max((end for _, end in extents), default=0), zone)
        self._count(len(slots) * sum(max(len(channel.pieces), 1) for channel in channels.values()))
        imports, exports = tracks = [
            self._track(f"the {direction} of {meter}", channel, slots, spans[direction], note)
            for direction, channel in channels.items()
        ]
        findings = Findings(
            duplicates=sum(track.duplicates for track in tracks),
            replaced=sum(track.replaced for track in tracks),
            provisional=sorted(
                {slots[found.start()] for track in tracks for found in _PROVISIONAL.finditer(track.quality)}
            ),
            spans=spans,
        )
        marks = either(*(bytes(track.quality.translate(_IS_ESTIMATE)) for track in tracks))
        return Curve(slots, imports.values, exports.values, marks), findings

    def _track(self, subject: str, channel: _Channel, slots: range, spans: list[Span], note: Note) -> Track:
        bands = {
            band: overlay(pieces, slots, subject, self._options.on_conflict, self._zone)
            for band, pieces in channel.pieces.items()
            if pieces
        }
        track = add_bands(bands, slots, all_needed=bool(channel.registers))
        if self._options.spread:
            spread(track, spans)
        elif left_out := sum(map(track.beyond, spans)):
            note(
                sentence(
                    "{energy} Wh of {direction} are known only as totals over longer times, and are "
                    "in no quarter-hour (--spread estimates them)",
                    energy=left_out,
                    direction=direction_word(subject.split()[1]),
                )
            )
        return track

    def _count(self, slots: int) -> None:
        self._slots += slots
        if self._slots > MAX_SLOTS:
            raise InputError(f"more than {MAX_SLOTS} quarter-hours in all: read fewer meters or years at once")
        self._require_values_for(self._slots)

    def _require_values_for(self, slots: int) -> None:
        free = _FREE_SPREAD_SLOTS if self._options.spread else _FREE_SLOTS
        if slots > free + _SLOTS_FOR_A_VALUE * self._values:
            raise InputError(
                f"{self._values} values lie scattered over millions of quarter-hours: look for a wrong date, "
                "or read fewer meters or years at once"
            )


def _notes_on(findings: Findings) -> Iterator[str]:
    if count := findings.duplicates:
        yield counted(
            "{count} value was delivered twice, and counts once",
            "{count} values were delivered twice, and count once",
            count,
        )
    if count := findings.replaced:
        yield counted(
            "{count} value gave way to a later or better delivery",
            "{count} values gave way to a later or better delivery",
            count,
        )
    if count := len(findings.provisional):
        yield counted(
            "{count} quarter-hour is provisional, and counts as estimated",
            "{count} quarter-hours are provisional, and count as estimated",
            count,
        )
