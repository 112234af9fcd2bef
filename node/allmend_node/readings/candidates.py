"""What one column holds in the rows of one meter and label, by its title, the labels and `--column`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from allmend_node.common.sentences import sentence
from allmend_node.readings.notes import quoted, some
from allmend_node.readings.numbers import as_float
from allmend_node.readings.options import STATUSES
from allmend_node.readings.questions import Unclear
from allmend_node.readings.roles import ColumnRoles
from allmend_node.readings.rows import Rows
from allmend_node.readings.words import Meaning, meaning_of

GIVEN = 9  # the certainty of what the user says


@dataclass(frozen=True)
class Candidate:
    meter: str | None
    rows: Rows
    column: int
    title: str  # with the labels
    meaning: Meaning
    is_empty: bool
    other_unit: str | None = None  # the title's, where a label says another
    is_disputed: bool = False  # the title says one direction, and a label no surer the other
    is_own: bool = False  # the column is this meter's alone, which may have one for each period


Numbers = Callable[[Candidate], Iterable[float | None]]


def numbers_in(each: Candidate) -> Iterable[float | None]:
    return map(as_float, each.rows.column(each.column))


def described(about: Sequence[Candidate], numbers: Numbers) -> str:
    """Their titles, each with its energy."""

    def one(each: Candidate) -> str:
        unit, known = each.meaning.unit or "", [abs(number) for number in numbers(each) if number]
        title = quoted(each.title)
        if unit.endswith("W"):
            return sentence("{title} (up to {amount})", title=title, amount=f"{max(known, default=0):.10g} {unit}")
        energy = max(known) - min(known) if each.meaning.is_register and known else sum(known)
        return sentence("{title} ({amount} in all)", title=title, amount=f"{round(energy, 3):.10g} {unit}".strip())

    return some([*map(one, about[:8]), *(each.title for each in about[8:])], 8)


def ask(question: str, about: Sequence[Candidate], numbers: Numbers) -> Unclear:
    """`question` has {} for the titles. Each comes with its energy, which is what `ignore` would discard."""
    titles = described(about, numbers)
    advice = "say with --column TITLE=import, =export, =import-band, =export-band or =ignore"
    roles = ("import", "export", "import-band", "export-band", "net", "ignore")
    return Unclear(f"{question.format(titles)}: {advice}", "--column", roles, (each.title for each in about))


def candidate(
    meter: str | None,
    rows: Rows,
    column: int,
    title: str,
    labels: Sequence[str],
    roles: ColumnRoles,
    is_empty: bool,
    has_both: bool = False,
) -> Candidate:
    """`has_both`: the table has a column for each direction, so a label's can only be the kind of customer."""
    own, label = meaning_of(title), meaning_of(" ".join(labels))
    directed = label if label.direction and not (has_both and own.direction) else own
    meaning = Meaning(
        direction=directed.direction,
        certainty=max(directed.certainty, own.certainty if own.direction == directed.direction else 0),
        unit=label.unit or own.unit,
        is_register=label.is_register or own.is_register,
        has_register_code=label.has_register_code or own.has_register_code,
        band=label.band or own.band,
        is_other=label.is_other or own.is_other,
        name=own.name,
        part=label.part or own.part,
    )
    is_disputed = own.direction not in (directed.direction, None, "net") and own.certainty >= max(label.certainty, 2)
    whole = " ".join(filter(None, (*labels, title))) or str(column + 1)
    given = [roles.of(whole), *map(roles.of, labels), roles.of(title, column)]
    if "ignore" in given:
        meaning = replace(meaning, is_other=True, certainty=GIVEN)
    elif role := next((role for role in given if role and role not in (*STATUSES, "meter", "status")), None):
        direction, _, kind = role.partition("-")
        meaning, is_disputed = replace(meaning, direction=direction, certainty=GIVEN, is_other=False, part=""), False
        if kind:
            meaning = replace(meaning, name="", band=whole) if kind == "band" else replace(meaning, part=kind)
    other_unit = own.unit if own.unit != meaning.unit else None
    return Candidate(meter, rows, column, whole, meaning, is_empty, other_unit, is_disputed)
