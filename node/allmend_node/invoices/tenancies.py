"""Who is billed for which meter, and when."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

from allmend_apps.calendar import LAST_DAY
from allmend_chain.errors import InputError
from allmend_node.billing.members import Member, Person, person_from
from allmend_node.billing.plan import overlap
from allmend_node.readings.notes import quoted
from allmend_node.readings.records import read_records
from allmend_node.readings.stamps import read_day


@dataclass(frozen=True)
class Tenancy:
    person: Person
    meter: str
    days: range = range(LAST_DAY)
    member: int | None = None
    address: str = ""  # on chain


def read_tenancies(path: Path) -> list[Tenancy]:
    tenancies = []
    for where, row in read_records(path, ("meter", "name")):
        try:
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
