"""Who votes with whom. Each roster's sum is public, so these rules decide how well a reading hides.

`rank` is a meter's place in the order of enrolment. It never changes, and no address can be chosen for it. Sums over
groups that shift could be solved for each member's habits.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from allmend_apps.tariffs.state_pb2 import Roster

Member = Roster.Member
MAX_ROSTER = 64


def headcount(members: Iterable[Member]) -> int:
    """How many of them count towards `min_meters`. The chain and the meters count here and nowhere else.

    The admin can subtract the readings that it reports from files, so those hide nobody.
    """
    return sum(not (member.missing or member.from_files) for member in members)


def producers(members: Iterable[Member]) -> list[Member]:
    return [member for member in members if member.produces and not member.missing]


def hides_export(members: Sequence[Member], min_meters: int) -> bool:
    """Whether their export is nobody's, or that of enough households."""
    return not producers(members) or headcount(producers(members)) >= min_meters


def can_stand_alone(members: Sequence[Member], min_meters: int) -> bool:
    return headcount(members) >= min_meters and hides_export(members, min_meters)


def early_voters(
    sealed: Sequence[Member], rank: Mapping[str, int], *, reserve: int, min_meters: int, producer_may_come: bool
) -> list[Member]:
    """Those who can vote now and leave a reserve in which any latecomers hide, however few. Empty if all must wait.

    The reserve takes as few producers as it can, since the early total should show the community's export.
    """
    ranked = sorted(sealed, key=lambda member: rank[member.meter])
    plants, others = producers(ranked), [member for member in ranked if not member.produces]
    reserve = max(reserve, min_meters)
    for held in range(len(plants) + 1):
        filled = max(reserve - held, 0)
        kept, early = plants[:held] + others[:filled], plants[held:] + others[filled:]
        if held == len(plants):
            is_safe = True
        elif held == 0:
            is_safe = not producer_may_come
        else:
            is_safe = hides_export(kept, min_meters) and hides_export(early, min_meters)
        if is_safe and headcount(kept) >= reserve and headcount(early) >= min_meters:
            return early
    return []


def divide(members: Sequence[Member], place: Mapping[str, int], min_meters: int) -> list[list[Member]]:
    """Rosters of at most `MAX_ROSTER`, or of four times `min_meters` if that is more.

    `place` is a meter's rank among all enrolled producers, or among all others. It gives each a home group that no
    absence changes. A group that cannot stand alone joins the next, and so does a rest that could not.
    """
    largest = max(MAX_ROSTER, 4 * min_meters)
    if len(members) <= largest:
        return [list(members)]
    # Leaves room for a small group before it, the last few producers and the last few others.
    size = largest - 3 * (min_meters - 1)

    def home(member: Member) -> tuple[bool, int]:
        return not member.produces, place[member.meter] // size

    line = sorted(members, key=home)
    rosters: list[list[Member]] = [[]]
    taken = 0
    for _, group in groupby(line, key=home):
        # Producers come first, so a roster with a few of them and a rest with none holds them all.
        if headcount(rosters[-1]) >= min_meters and can_stand_alone(line[taken:], min_meters):
            rosters.append([])
        rosters[-1] += group
        taken = sum(map(len, rosters))
    return rosters
