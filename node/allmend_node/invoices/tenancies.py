"""Who is billed for which meter, and when."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

from allmend_apps.calendar import LAST_DAY, day_date
from allmend_chain.errors import InputError
from allmend_node.billing.member_terms import NO_TERMS, TERM_FIELDS, MemberTerms, terms_from
from allmend_node.billing.members import PERSON_FIELDS, Member, MemberMeter, Person, person_from
from allmend_node.billing.plan import overlap
from allmend_node.common.sentences import sentence
from allmend_node.readings.notes import quoted
from allmend_node.readings.plausibility import Doubt
from allmend_node.readings.records import read_records
from allmend_node.readings.stamps import has_date, read_day

EVERY_METER = "*"
_REQUIRED = ("meter", "name")
# A column that is just called `note` is likely the admin's own, and must not reach the member.
_TERM_TITLES = {"invoice_note" if name == "note" else name: name for name in TERM_FIELDS}
_COLUMNS = ("meter", "from", "to", "address", "share", "role", "advance", *PERSON_FIELDS, *_TERM_TITLES)
_TENANT_ROLES = ("", "tenant", "member", "consumer", "producer", "prosumer")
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
    share: Fraction = Fraction(1)
    is_owner: bool = False
    advance: int = 0
    terms: MemberTerms = NO_TERMS
    # Stands for the number in a file, where rows with the same person are one member.
    place: int | None = None

    @property
    def entry(self) -> MemberMeter:
        return MemberMeter(self.meter, self.address, self.days, self.share, self.is_owner, self.advance)

    @property
    def party(self) -> object:
        """The same for all that goes on one invoice."""
        if self.member is None and self.place is None:
            return self.person, self.meter, self.address
        return self.member, self.place


def read_tenancies(path: Path) -> list[Tenancy]:
    tenancies = []
    texts: dict[Person, dict[str, str]] = defaultdict(dict)
    for where, row in read_records(path, _REQUIRED):
        try:
            tenancy = _tenancy(row)
            known = texts[tenancy.person]
            for name, text in asdict(tenancy.terms).items():
                if text and known.setdefault(name, text) != text:
                    raise InputError(f"an earlier row gives this member another {name}")
            terms_from(known)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        tenancies.append(tenancy)
    places = {person: place for place, person in enumerate(texts)}
    return [replace(each, terms=MemberTerms(**texts[each.person]), place=places[each.person]) for each in tenancies]


def _tenancy(row: dict[str, str]) -> Tenancy:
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
    address, role = row.get("address", ""), row.get("role", "").lower()
    if address and not address.startswith("allmend1"):
        raise InputError("`address` is the meter's on chain: use street, house_number, postcode and town")
    if role not in (*_TENANT_ROLES, "owner"):
        raise InputError("role must be tenant or owner")
    if row["meter"] == EVERY_METER and role != "owner":
        raise InputError(f"the meter {EVERY_METER} is for the role owner alone")
    share, advance = _share(row.get("share", "")), _advance(row.get("advance", ""))
    if advance and row["meter"] == EVERY_METER:
        raise InputError("an advance needs a row with a meter of its own")
    terms = terms_from({name: row.get(title, "") for title, name in _TERM_TITLES.items()})
    return Tenancy(person_from(row), row["meter"], days, None, address, share, role == "owner", advance, terms)


def meter_from(texts: dict[str, str]) -> MemberMeter:
    """From the texts in a form, under the titles of the members file."""
    return _tenancy({"meter": ""} | {title: text.strip() for title, text in texts.items()} | {"name": "-"}).entry


def _share(cell: str) -> Fraction:
    """A bare 0.5 could be a half or half a percent."""
    text = "".join(cell.split()).replace(",", ".") or "100%"
    if not re.fullmatch(r"[0-9]{1,3}(\.[0-9]{1,6})?%|[0-9]{1,6}/[1-9][0-9]{0,5}", text):
        raise InputError(f"share is {quoted(cell)}: write a percentage or a fraction, such as 25% or 1/3")
    share = Fraction(text[:-1]) / 100 if text.endswith("%") else Fraction(text)
    if not 0 < share <= 1:
        raise InputError("share must be above 0 and at most 100%")
    return share


def _advance(cell: str) -> int:
    if not re.fullmatch(r"([0-9]{1,7}([.,][0-9]{1,2})?)?", cell):
        raise InputError(f"advance is {quoted(cell)}: write the amount for a month, such as 80.00")
    return int(Decimal(cell.replace(",", ".") or 0) * 100)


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
        Tenancy(
            member.person,
            meter.serial,
            meter.days,
            member.number,
            meter.address,
            meter.share,
            meter.is_owner,
            meter.advance,
            member.terms,
        )
        for member in members
        for meter in member.meters
    ]


def require_one_at_a_time(tenancies: Iterable[Tenancy]) -> None:
    """No meter has more than 100% of tenants on a day, or of owners."""
    by_meter = defaultdict(list)
    for tenancy in tenancies:
        by_meter[tenancy.meter, tenancy.is_owner].append(tenancy)
    for (meter, _), own in by_meter.items():
        for day in sorted({each.days.start for each in own}):
            if sum(each.share for each in own if day in each.days) > 1:
                raise InputError(
                    f"the meter {quoted(meter)} has two members at once{f' on {day_date(day)}' if day else ''}, with "
                    "more than 100% of it: part them with `from` and `to`, or give each a `share`"
                )


def holdings_in(tenancies: Sequence[Tenancy], days: range, meters: Iterable[str] = ()) -> list[Tenancy]:
    """Who pays for what on those days. An owner's row becomes what the tenants leave, of `meters` too."""
    current = [replace(each, days=within) for each in tenancies if (within := overlap(each.days, days))]
    require_one_at_a_time(current)
    by_meter: dict[str, list[Tenancy]] = {meter: [] for meter in meters}
    for each in current:
        by_meter.setdefault(each.meter, []).append(each)
    general = by_meter.pop(EVERY_METER, [])
    held = [each for each in current if not each.is_owner]
    for meter, own in by_meter.items():
        edges = sorted({day for each in (*own, *general) for day in (each.days.start, each.days.stop)})
        for span in (range(*ends) for ends in pairwise(edges)):
            present = [each for each in own if span.start in each.days]
            left = Fraction(1) - sum(each.share for each in present if not each.is_owner)
            owners = [each for each in present if each.is_owner] or [
                each for each in general if span.start in each.days
            ]
            for owner in owners if left else ():
                _extend(held, replace(owner, meter=meter, days=span, share=left * owner.share))
    return sorted(held, key=lambda each: (each.meter, each.days.start))


def _extend(held: list[Tenancy], new: Tenancy) -> None:
    for place, each in enumerate(held):
        if each.days.stop == new.days.start and replace(each, days=new.days) == new:
            held[place] = replace(each, days=range(each.days.start, new.days.stop))
            return
    held.append(new)
