"""Tells whether the words that are left of a table's titles name meters, or parts of one meter's energy."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import islice

from allmend_node.common.sentences import sentence
from allmend_node.readings.candidates import GIVEN, Candidate, Numbers, ask
from allmend_node.readings.notes import Note, some
from allmend_node.readings.words import METER_RANKS, METERING_POINT, PERIOD, PHASE, SUM, says, words

_COMPARED_ROWS = 400
_MOST_BANDS = 6
# Fewer rows with values may add up, or take turns, by chance.
_ENOUGH_ROWS = 6
_NUMBER = re.compile(r"\d{4,}(?:[/-]\d+)?")
_YEAR = re.compile(r"20(1[5-9]|[2-4]\d)([/-]\d+)?")


def with_meters(candidates: list[Candidate], note: Note, numbers: Numbers) -> list[Candidate]:
    candidates = _with_phases_as_bands(candidates, note)
    if all(each.meter is not None for each in candidates):
        return candidates
    named = [each for each in candidates if each.meaning.name]
    if _are_meters(named, candidates):
        totals = [each for each in candidates if not each.meaning.name and not each.is_empty]
        _require_meters(named, numbers)
        if sums := _titled_as_sums(named):
            raise ask("{} may be worked out from the other meters, rather than be one", sums, numbers)
        # A column without a name is left out only as the sum of the others.
        for total in totals:
            if total.meaning.certainty == GIVEN:
                named.append(total)
            elif (total.meaning.direction or total.meaning.unit) and not is_sum(total, _like(total, named), numbers):
                raise ask("{} stands beside the columns of several meters, and is not their sum", [total], numbers)
        return [replace(each, meter=each.meaning.name or None) for each in named]
    points = {each.meaning.name for each in named if METERING_POINT.fullmatch(each.meaning.name)}
    return [replace(each, meter=min(points)) for each in candidates] if points else candidates


def _are_meters(named: list[Candidate], candidates: list[Candidate]) -> bool:
    names = {each.meaning.name for each in named}
    if len(names) > 1 and all(map(METERING_POINT.fullmatch, names)):
        return True
    # Stray words in the titles of one column for each direction and tariff band do not make meters.
    places = [(each.meaning.direction or "", each.meaning.band) for each in named]
    is_pair = sorted(direction for direction, _ in places) == ["export", "import"]
    is_pair &= not all(says(METER_RANKS[2], name) for name in names)
    are_bands = len(set(places)) == len(places) > 1 and all(band for _, band in places)
    if len(names) > 1 and (is_pair or (are_bands and len({band for _, band in places}) > 1)):
        return False
    if len(names) > 1 or (len(names) == 1 and len(named) == len(candidates) > 1):
        # Unless they stand beside a plain "Consumption", and are not several of its kind.
        has_totals = any(not each.meaning.name and each.meaning.direction for each in candidates)
        directions = [each.meaning.direction for each in named if each.meaning.direction]
        return not has_totals or len(set(directions)) < len(directions)
    return False


def _require_meters(named: list[Candidate], numbers: Numbers) -> None:
    """Meters are alike, and independent of each other. Bands take turns, and an operator's channels add up."""
    groups: dict[tuple[object, ...], list[Candidate]] = defaultdict(list)
    for each in named:
        meaning = each.meaning
        if meaning.certainty < GIVEN and not each.is_empty and not METERING_POINT.fullmatch(meaning.name):
            groups[meaning.direction, meaning.unit, meaning.band, meaning.is_register].append(each)
    for own in groups.values():
        if len({each.meaning.name for each in own}) < 2:
            continue
        if periods := _periods(own):
            raise ask("{} may be different periods of one meter", periods, numbers)
        if {1, 2} <= {each.meaning.certainty for each in own}:
            raise ask("{} may be meters, or different figures of one", own, numbers)
        if len(own) == 2 and _is_one_register(own, numbers):
            raise ask("{} are one register at the start and the end of each row, so ignore the start", own, numbers)
        if len(own) <= _MOST_BANDS and _take_turns(own, numbers):
            raise ask("{} never hold energy at the same time, so they may be one meter's tariff bands", own, numbers)
        largest = max(own, key=lambda each: sum(map(abs, _first(each, numbers))))
        others = [each for each in own if each is not largest]
        if len(others) > 1 and is_sum(largest, others, numbers, _ENOUGH_ROWS):
            raise ask("the first of {} is the sum of the others", [largest, *others], numbers)


def _periods(own: list[Candidate]) -> list[Candidate]:
    """Those whose names differ only in a year, or speak of one. Flats may be numbered through such figures."""
    alike = defaultdict(list)
    for each in own:
        alike[_NUMBER.sub("#", each.meaning.name)].append(each)
    for group in alike.values():
        figures = zip(*(_NUMBER.findall(each.meaning.name) for each in group), strict=False)
        differing = [figure for place in figures if len(set(place)) > 1 for figure in place]
        if differing and all(map(_YEAR.fullmatch, differing)):
            return group
    return own if any(says(PERIOD, each.meaning.name) for each in own) else []


def _titled_as_sums(named: list[Candidate]) -> list[Candidate]:
    """Where every meter has a "total", or one has it beside its bands, the word is about that meter alone."""
    names = {each.meaning.name for each in named}
    sums = names - {each.meaning.name for each in named if not says(SUM, each.title)}
    if sums == names:
        sums = {name for name in names if says(SUM, name)}
    doubted = [each for each in named if each.meaning.name in sums and not METERING_POINT.fullmatch(each.meaning.name)]
    return [] if sums == names else [each for each in doubted if each.meaning.certainty < GIVEN and not each.is_empty]


def _like(total: Candidate, named: list[Candidate]) -> list[Candidate]:
    meaning = total.meaning
    return [
        each
        for each in named
        if each.meaning.unit == meaning.unit
        and (each.meaning.direction == meaning.direction or not (each.meaning.direction and meaning.direction))
        and (not meaning.band or each.meaning.band == meaning.band)
    ]


def _first(each: Candidate, numbers: Numbers) -> list[float]:
    return [number or 0 for number in islice(numbers(each), _COMPARED_ROWS)]


def is_sum(total: Candidate, parts: list[Candidate], numbers: Numbers, enough: int = 0) -> bool:
    parts = [each for each in parts if each.rows is total.rows]
    rows = [row for row in zip(*(_first(each, numbers) for each in (total, *parts)), strict=True) if any(row)]
    fitting = sum(abs(whole - sum(own)) <= abs(whole) / 200 + len(own) / 1000 for whole, *own in rows)
    return bool(parts) and len(rows) >= enough and fitting >= len(rows) * 0.95


def _is_one_register(pair: list[Candidate], numbers: Numbers) -> bool:
    one, other = (_first(each, numbers) for each in pair)
    return len(set(one)) > _ENOUGH_ROWS and any(
        sum(first == second for first, second in zip(earlier[1:], later, strict=False)) > len(one) * 0.9
        for earlier, later in ((one, other), (other, one))
    )


def _take_turns(own: list[Candidate], numbers: Numbers) -> bool:
    """A register stands still while another band counts. Bands may share the row in which they change."""
    if any(each.rows is not own[0].rows for each in own):
        return False
    active, shared, last = [0] * len(own), 0, None
    for row in zip(*map(numbers, own), strict=True):
        if own[0].meaning.is_register:
            moved, last = [now != before for now, before in zip(row, last or row, strict=True)], row
        else:
            moved = list(map(bool, row))
        active = [count + each for count, each in zip(active, moved, strict=True)]
        shared += sum(moved) > 1
        if shared > 2 + sum(active) // 20:
            return False
    return sum(count >= _ENOUGH_ROWS for count in active) > 1


def _with_phases_as_bands(candidates: list[Candidate], note: Note) -> list[Candidate]:
    """L1, L2 and L3 are parts of one meter's energy, unless other names beside them show that they are meters."""
    named = [each.meaning for each in candidates if each.meaning.name]
    phases = {meaning.name: PHASE.fullmatch(" ".join(words(meaning.name))) for meaning in named}
    if len(phases) != 3 or not all(phases.values()) or any(meaning.certainty == GIVEN for meaning in named):
        return candidates
    note(
        sentence(
            "{titles} are the phases of one meter (--column TITLE=import makes each a meter)",
            titles=some(sorted(phases)),
        )
    )
    return [
        replace(each, meaning=replace(each.meaning, name="", band=f"{each.meaning.band} {each.meaning.name}".strip()))
        for each in candidates
    ]
