"""Who is billed for which meter, and when."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

from allmend_apps.calendar import LAST_DAY
from allmend_chain.errors import InputError
from allmend_node.billing.members import PERSON_FIELDS, Member, Person, person_from
from allmend_node.billing.plan import overlap
from allmend_node.common.sentences import sentence
from allmend_node.readings.notes import quoted
from allmend_node.readings.plausibility import Doubt
from allmend_node.readings.records import read_records
from allmend_node.readings.stamps import has_date, read_day

_REQUIRED = ("meter", "name")
_COLUMNS = ("meter", "from", "to", "address", *PERSON_FIELDS)
# Other titles for a member's first and last day.
_DAY_TITLES = {
    title: column
    for column, titles in {
        "from": "start start_date move_in einzug einzugsdatum mietbeginn von entrée emménagement dal",
        "to": "end end_date move_out until auszug auszugsdatum mietende bis sortie déménagement al",
    }.items()
    for title in titles.split()
}
# A month, or a day as a spreadsheet counts it (2009 to 2064).
_LIKE_A_DATE = re.compile(r".*\b(19|20)\d\d[./-]\d\d?|(\d\d?[./-]|.*[^\W\d]{3}\.? )20\d\d|\d\d?\.\d\d?\.|[45]\d{4}")


@dataclass(frozen=True)
class Tenancy:
    person: Person
    meter: str
    days: range = range(LAST_DAY)
    member: int | None = None
    address: str = ""  # on chain


def read_tenancies(path: Path) -> list[Tenancy]:
    tenancies = []
    for where, row in read_records(path, _REQUIRED):
        try:
            for title in sorted(row.keys() & _DAY_TITLES.keys()):
                if has_date(row[title]):
                    column = _DAY_TITLES[title]
                    if row.get(column) and read_day(row[column]) != read_day(row[title]):
                        raise InputError(f"{quoted(title)} and `{column}` name different days")
                    row[column] = row[title]
            first = read_day(row["from"]) if row.get("from") else 0
            days = range(first, read_day(row["to"]) + 1 if row.get("to") else LAST_DAY)
            if not days:
                raise InputError("`to` is before `from`")
            if not row["meter"]:
                raise InputError("meter is empty")
            address = row.get("address", "")
            if address and not address.startswith("allmend1"):
                raise InputError("`address` is the meter's on chain: use street, house_number, postcode and town")
            tenancies.append(Tenancy(person_from(row), row["meter"], days, address=address))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    return tenancies


def other_columns(path: Path) -> tuple[list[str], list[Doubt]]:
    """What became of each column that is not one of ours. One of dates may be a move, so that is a doubt."""
    cells = defaultdict(list)
    for _, row in read_records(path, _REQUIRED):
        for title, cell in row.items():
            if cell and title not in _COLUMNS:
                cells[title].append(cell)
    notes: list[str] = []
    doubts = []
    for title, own in cells.items():
        names = {"file": path.name, "title": quoted(title)}
        if title in _DAY_TITLES and all(map(has_date, own)):
            notes.append(sentence("{file}: the column {title} is read as `{to}`", to=_DAY_TITLES[title], **names))
        elif title in _DAY_TITLES or any(has_date(cell) or _LIKE_A_DATE.fullmatch(cell[:60]) for cell in own):
            reason = sentence(
                "{file}: the column {title} seems to hold dates: for a move, write whole dates under `from` or `to`",
                **names,
            )
            doubts.append(Doubt("column", title, reason))
        else:
            notes.append(sentence("{file}: the column {title} is not used", **names))
    return notes, doubts


def tenancies_of(members: Iterable[Member]) -> list[Tenancy]:
    return [
        Tenancy(member.person, meter.serial, member=member.number, address=meter.address)
        for member in members
        for meter in member.meters
    ]


def require_one_at_a_time(tenancies: Iterable[Tenancy]) -> None:
    by_meter = defaultdict(list)
    for tenancy in tenancies:
        by_meter[tenancy.meter].append(tenancy.days)
    for meter, spans in by_meter.items():
        if any(overlap(*pair) for pair in combinations(spans, 2)):
            raise InputError(
                f"the meter {quoted(meter)} has two members at once: part them with `from` and `to` in --members"
            )
