"""Chooses, among a table's columns and labels, those that hold each meter's import and export."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from allmend_node.common.sentences import sentence
from allmend_node.readings.candidates import GIVEN, Numbers, ask, described, numbers_in
from allmend_node.readings.candidates import Candidate as Candidate
from allmend_node.readings.candidates import candidate as candidate
from allmend_node.readings.naming import is_sum, with_meters
from allmend_node.readings.notes import Note, quoted, some
from allmend_node.readings.options import UNITS
from allmend_node.readings.words import COMMUNITY, says, words

# A column with fewer different numbers holds codes, such as the tariff's.
_FEW_CODES = 4
_UNITS = {unit.lower() for unit in UNITS}


def choose(candidates: Sequence[Candidate], note: Note, numbers: Numbers = numbers_in) -> list[Candidate]:
    """A community's parts of a meter's energy follow its totals."""
    usable = [each for each in candidates if not each.meaning.is_other]
    for each in usable:
        if each.is_disputed and not each.is_empty:
            raise ask("the title and the label of {} name different directions", [each], numbers)
    by_meter: dict[str | None, list[Candidate]] = defaultdict(list)
    for each in with_meters([each for each in usable if not each.meaning.part], note, numbers):
        by_meter[each.meter].append(each)
    chosen = [each for own in by_meter.values() for each in _best(own, numbers)]
    if any(says(COMMUNITY, title) for title in {each.title for each in candidates}):
        _require_totals(by_meter.values(), numbers)
    chosen += _parts([each for each in usable if each.meaning.part and not each.is_empty], chosen)
    _note_left_out(candidates, chosen, note, numbers)
    return chosen


def _best(own: list[Candidate], numbers: Numbers) -> list[Candidate]:
    """Of one meter's candidates."""
    own = _with_twins_as_import(own)
    directed = [each for each in own if each.meaning.direction]
    for each in own:
        if directed and not each.meaning.direction and _may_be_energy(each, own, numbers):
            raise ask("cannot tell what {} holds", [each], numbers)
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
        kinds = {
            (each.is_own or each.column, *(word for word in words(each.title) if word not in _UNITS)) for each in best
        }
        if len(kinds) > len({each.meaning.band for each in best}):
            raise ask("{} could each be the readings", best, numbers)
        others = [each for each in rivals if _merit(each) != _merit(best[0])]
        _require_cover(best, others, numbers)
        chosen += best + _other_times(best, others, numbers)
    # A site's balance: what it draws, what it uses and what it makes. What it feeds in is not among them.
    made = [each for each in chosen if (each.meaning.direction, each.meaning.certainty) == ("export", 1)]
    if made and {1, 2} <= {each.meaning.certainty for each in by_direction.get("import", [])}:
        raise ask("{} may be all that was made, rather than what was fed in", made, numbers)
    return chosen


def _with_twins_as_import(own: list[Candidate]) -> list[Candidate]:
    """Where each tariff band is there twice, once as export and once with no direction."""
    plain = [each for each in own if each.meaning.band and not each.meaning.certainty]
    directed = [each for each in own if each.meaning.direction]
    twins = sorted(("export", each.meaning.band, each.meaning.unit or "") for each in plain)
    if twins != sorted((each.meaning.direction, each.meaning.band, each.meaning.unit or "") for each in directed):
        return own
    imports = [replace(each, meaning=replace(each.meaning, direction="import", certainty=2, name="")) for each in plain]
    return imports + [each for each in own if not any(each is twin for twin in plain)]


def _may_be_energy(each: Candidate, own: list[Candidate], numbers: Numbers) -> bool:
    """Of no direction, and not accounted for by those that have one."""
    meaning, directed = each.meaning, [other for other in own if other.meaning.direction]
    is_alike = meaning.unit in {other.meaning.unit for other in directed}
    if each.is_empty or not is_alike or (meaning.is_register and not all(d.meaning.is_register for d in directed)):
        return False
    totals = [other for other in directed if other.meaning.direction != "export" and not other.meaning.band]
    plain = [other for other in own if not other.meaning.direction and other.meaning.unit == meaning.unit]
    bands = [other for other in plain if other.meaning.band and other.meaning.is_register == meaning.is_register]
    if meaning.band and any(is_sum(total, bands, numbers) for total in totals):
        return False
    in_same_column = any(other.column == each.column for other in directed)
    return bool(meaning.unit) or in_same_column or len(set(numbers(each))) > _FEW_CODES


def _require_cover(best: list[Candidate], others: list[Candidate], numbers: Numbers) -> None:
    """What is left out must be in what is chosen, or be less than the grid's own figure."""
    first, bands = best[0], {each.meaning.band for each in best}
    for other in others:
        meaning = other.meaning
        if other.is_empty:
            if meaning.certainty > 1 == first.meaning.certainty and not meaning.is_register and not meaning.band:
                raise ask("one of {} is empty, and the other may not stand in for it", [other, first], numbers)
        elif meaning.band and meaning.band not in bands and first.meaning.certainty < GIVEN:
            is_alike = (meaning.unit, meaning.is_register) == (first.meaning.unit, first.meaning.is_register)
            if is_alike and ("" not in bands or (other.rows is first.rows and _exceeds(other, first, numbers))):
                raise ask("{} may be tariff bands that add up", [*best, other], numbers)


def _other_times(best: list[Candidate], others: list[Candidate], numbers: Numbers) -> list[Candidate]:
    """Rows under another label may hold times that the chosen ones lack. A band's count only where they do."""
    first, found = best[0], []
    for other in others:
        meaning = other.meaning
        is_labelled = other.column == first.column and first.meaning.certainty < GIVEN
        if is_labelled and meaning.is_register == first.meaning.is_register:
            count = len(list(numbers(other)))
            is_parallel = count in (len(list(numbers(first))), sum(len(list(numbers(each))) for each in best))
            if meaning.band and meaning.unit == first.meaning.unit and not first.meaning.band:
                if is_parallel and _exceeds(other, first, numbers):
                    raise ask("{} may be tariff bands that add up", [first, other], numbers)
                found.append(other)
            elif not is_parallel and not meaning.band:
                raise ask("{} could each be the readings, and differ in their times", [first, other], numbers)
    return found


def _require_totals(meters: Iterable[list[Candidate]], numbers: Numbers) -> None:
    """For a community's member, "from the grid" may be only the rest, and "consumption" what crossed the meter."""
    for own in meters:
        imports = [each for each in own if each.meaning.direction == "import" and not each.is_empty]
        certainties = {each.meaning.certainty for each in imports}
        if certainties == {1, 2}:
            raise ask("beside a community's share, {} could each be the total", imports, numbers)


def _exceeds(part: Candidate, total: Candidate, numbers: Numbers) -> bool:
    pairs = zip(numbers(part), numbers(total), strict=True)
    return any(abs(own) > abs(whole or 0) * 1.01 + 0.002 for own, whole in pairs if own)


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


def _parts(parts: list[Candidate], totals: list[Candidate]) -> list[Candidate]:
    """Those that belong to a chosen total, and have no rival."""
    meters = {each.meter for each in totals}
    served = {(each.meter, each.meaning.direction or "import") for each in totals}
    rivals: dict[tuple[str | None, str | None, str], list[Candidate]] = defaultdict(list)
    for each in parts:
        meter = each.meter or each.meaning.name or (next(iter(meters)) if len(meters) == 1 else None)
        if (meter, each.meaning.direction) in served:
            rivals[meter, each.meaning.direction, each.meaning.part].append(replace(each, meter=meter))
    best = [[each for each in own if _merit(each) == max(map(_merit, own))] for own in rivals.values()]
    return [own[0] for own in best if len(own) == 1]


def _note_left_out(candidates: Sequence[Candidate], chosen: list[Candidate], note: Note, numbers: Numbers) -> None:
    used = {(id(each.rows), each.column) for each in chosen}
    reasons: dict[str, list[Candidate]] = defaultdict(list)
    for each in candidates:
        if (id(each.rows), each.column) not in used:
            reasons[_reason(each)].append(each)
    for reason, own in reasons.items():
        is_unknown = reason == sentence("of no known meaning")
        titles = described(own, numbers) if is_unknown else some(sorted({quoted(each.title) for each in own}), 8)
        note(sentence("left out {titles}: {reason} (--column)", titles=titles, reason=reason))


def _reason(each: Candidate) -> str:
    meaning = each.meaning
    if meaning.is_other:
        return sentence("as asked") if meaning.certainty == GIVEN else sentence("not electricity that crossed a meter")
    if each.is_empty:
        return sentence("empty")
    if meaning.direction or meaning.unit or meaning.is_register:
        return sentence("other columns hold the readings")
    return sentence("of no known meaning")
