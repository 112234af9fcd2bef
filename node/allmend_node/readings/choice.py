"""Chooses, among a table's columns and labels, those that hold each meter's import and export."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence
from allmend_node.readings.layout import ColumnRoles
from allmend_node.readings.notes import Note, quoted, some
from allmend_node.readings.rows import Rows
from allmend_node.readings.words import METERING_POINT, PHASE, Meaning, meaning_of, words

_GIVEN = 9
_CHOOSE = "say with --column TITLE=import, TITLE=export or TITLE=ignore"


@dataclass(frozen=True)
class Candidate:
    """One column, in the rows of one meter and label."""

    meter: str | None
    rows: Rows
    column: int
    title: str  # with the labels
    meaning: Meaning
    is_empty: bool


def candidate(
    meter: str | None, rows: Rows, column: int, title: str, labels: Sequence[str], roles: ColumnRoles, is_empty: bool
) -> Candidate:
    own, label = meaning_of(title), meaning_of(" ".join(labels))
    directed = label if label.direction else own
    meaning = Meaning(
        direction=directed.direction,
        certainty=directed.certainty,
        unit=label.unit or own.unit,
        is_register=label.is_register or own.is_register,
        has_register_code=label.has_register_code or own.has_register_code,
        band=label.band or own.band,
        is_other=label.is_other or own.is_other,
        name=own.name,
    )
    whole = " ".join(filter(None, (*labels, title))) or str(column + 1)
    given = [role for role in (roles.of(whole), *map(roles.of, labels), roles.of(title, column)) if role]
    if "ignore" in given:
        meaning = replace(meaning, is_other=True)
    elif given:
        meaning = replace(meaning, direction=given[0], certainty=_GIVEN, is_other=False)
    return Candidate(meter, rows, column, whole, meaning, is_empty)


def choose(candidates: Sequence[Candidate], note: Note) -> list[Candidate]:
    usable = [each for each in candidates if not each.meaning.is_other]
    usable = _with_phases_as_bands(usable, note)
    if any(each.meter is None for each in usable):
        usable = _named_by_title(usable)
    by_meter: dict[str | None, list[Candidate]] = defaultdict(list)
    for each in usable:
        by_meter[each.meter].append(each)
    chosen = [each for own in by_meter.values() for each in _best(own)]
    if left_out := sorted({each.title for each in candidates} - {each.title for each in chosen}):
        note(sentence("left out {titles} (--column)", titles=some([quoted(title) for title in left_out])))
    return chosen


def _with_phases_as_bands(candidates: list[Candidate], note: Note) -> list[Candidate]:
    """L1, L2 and L3 are parts of one meter's energy, unless other names beside them show that they are meters."""
    named = [each.meaning for each in candidates if each.meaning.name]
    phases = {meaning.name: PHASE.fullmatch(" ".join(words(meaning.name))) for meaning in named}
    if len(phases) != 3 or not all(phases.values()) or any(meaning.certainty == _GIVEN for meaning in named):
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


def _named_by_title(candidates: list[Candidate]) -> list[Candidate]:
    """In a wide table the titles name the meters."""
    named = [each for each in candidates if each.meaning.name]
    names = {each.meaning.name for each in named}
    # Stray words in the titles of one import and one export column do not make two meters.
    is_pair = sorted(each.meaning.direction or "" for each in named) == ["export", "import"]
    is_pair &= not all(map(METERING_POINT.fullmatch, names))
    if (len(names) > 1 and not is_pair) or (len(names) == 1 and len(named) == len(candidates) > 1):
        # Unless they stand beside a plain "Consumption", and are not several of its kind.
        totals = [each for each in candidates if not each.meaning.name and each.meaning.direction]
        directions = [each.meaning.direction for each in named if each.meaning.direction]
        if not totals or len(set(directions)) < len(directions):
            return [replace(each, meter=each.meaning.name) for each in named]
    points = {each.meaning.name for each in named if METERING_POINT.fullmatch(each.meaning.name)}
    return [replace(each, meter=min(points)) for each in candidates] if points else candidates


def _best(own: list[Candidate]) -> list[Candidate]:
    """Of one meter's candidates."""
    directed = [each for each in own if each.meaning.direction]
    units = {each.meaning.unit for each in directed}
    for each in own:
        meaning = each.meaning
        is_accounted_for = meaning.direction or meaning.band or meaning.is_register or each.is_empty
        if meaning.unit and meaning.unit in units and not is_accounted_for:
            raise InputError(f"cannot tell what {quoted(each.title)} holds: {_CHOOSE}")
    with_unit = [each for each in own if each.meaning.unit]
    by_direction: dict[str | None, list[Candidate]] = defaultdict(list)
    for each in directed or with_unit or own:
        by_direction[each.meaning.direction].append(each)
    if {"import", "export"} <= by_direction.keys():
        by_direction.pop("net", None)
    elif "net" in by_direction:
        by_direction = {"net": by_direction["net"]}
    chosen = []
    for rivals in by_direction.values():
        best = [each for each in rivals if _merit(each) == max(map(_merit, rivals))]
        # The same title in several spellings, or under several units, is one series in parts.
        if len({(each.column, *words(each.title)) for each in best}) > len({each.meaning.band for each in best}):
            raise InputError(f"{some([quoted(each.title) for each in best])} could each be the readings: {_CHOOSE}")
        chosen += best
    return chosen


def _merit(rival: Candidate) -> tuple[int, ...]:
    meaning = rival.meaning
    is_power = (meaning.unit or "").endswith("W")
    return (
        not rival.is_empty,
        meaning.certainty,
        not is_power,
        not meaning.is_register,
        not meaning.has_register_code,
        not meaning.band,
    )
