"""A zone's short name in a title. "CET" may be the clock on the wall, or winter time all year."""

from collections import Counter
from collections.abc import Callable, Sequence

from allmend_apps.calendar import DAY_SECONDS
from allmend_node.readings.clocks import instants_of, offset_at
from allmend_node.readings.notes import quoted
from allmend_node.readings.questions import Unclear
from allmend_node.readings.stamps import offset_in
from allmend_node.readings.timeline import HOUR
from allmend_node.readings.words import words

# The names in winter and in summer, by a place that uses them.
_NAMES = {
    "Europe/Lisbon": ({"wet", "wez"}, {"wesz", "bst"}),
    "Europe/Zurich": ({"cet", "mez", "hec"}, {"cest", "mesz", "haec"}),
    "Europe/Athens": ({"eet", "oez"}, {"eest", "oesz"}),
}
_WINTER_TIME = (
    *("winterzeit", "normalzeit", "standardzeit", "ohne sommerzeit", "winter time", "standard time", "no dst"),
    *("heure d hiver", "ora solare", "wintertijd", "horario de invierno"),
)
_A_WINTER_DAY = 1_736_899_200  # 15 January 2025
# The clocks change in the first of these hours, and not in as many after them.
_NIGHT, _MORNING = range(1, 5), range(5, 9)


def names_zone(title: str) -> bool:
    return _named(title, "UTC") is not None


def zone_meant(title: str, zone: str, clocks: Sequence[int], has_energy: Callable[[int], bool]) -> str:
    """`zone` is the usual one, and `has_energy` tells by an index into `clocks`. Asks where they leave it open."""
    if not clocks or not (named := _named(title, zone)):
        return zone
    place, offsets = named
    is_here = offset_at(_A_WINTER_DAY, place) == offset_at(_A_WINTER_DAY, zone)
    days = {clock // DAY_SECONDS for clock in clocks}
    around = {day: [offset_at(day * DAY_SECONDS + hours * HOUR, zone) for hours in (-3, 21)] for day in days}
    if is_here and {offset for both in around.values() for offset in both} <= offsets:
        return zone
    if len(offsets) > 1:
        raise Unclear(f"{quoted(title)} names a zone other than {zone}: pass --timezone {place}", "--timezone", [place])
    fixed = _fixed(min(offsets))
    changes = {day: after - before for day, (before, after) in around.items() if after != before}
    if is_here and changes:
        if _follows(changes, clocks):
            return zone
        if any(has_energy(at) for at, clock in enumerate(clocks) if not instants_of(clock, zone, True)):
            return fixed
    changing = zone if is_here or place == fixed else place
    raise Unclear(
        f"{quoted(title)} may hold all year, or follow the clocks of {changing}: "
        f"pass --timezone {fixed} (that is UTC{min(offsets) // HOUR:+}) or --timezone {changing}",
        "--timezone",
        (fixed, changing),
    )


def _fixed(offset: int) -> str:
    """These names count the other way round."""
    return f"Etc/GMT{-offset // HOUR:+}" if offset else "UTC"


def _named(title: str, zone: str) -> tuple[str, set[int]] | None:
    """A place in the zone that the title names, and the offsets that it names."""
    found = words(title)
    for place, seasons in _NAMES.items():
        winter = offset_at(_A_WINTER_DAY, place)
        if offsets := {winter + HOUR * at for at, names in enumerate(seasons) if names.intersection(found)}:
            return place, offsets
    if any(f" {phrase} " in f" {' '.join(found)} " for phrase in _WINTER_TIME):
        return zone, {offset_at(_A_WINTER_DAY, zone)}
    if (offset := offset_in(title)) is not None and offset % HOUR == 0 and offset >= -12 * HOUR:
        is_own = offset - offset_at(_A_WINTER_DAY, zone) in (0, HOUR)
        return zone if is_own else _fixed(offset), {offset}
    return None


def _follows(changes: dict[int, int], clocks: Sequence[int]) -> bool:
    """Whether a night on which the clocks change has an hour's rows fewer, or more."""
    rows = Counter(clock // HOUR for clock in clocks)
    for day, change in changes.items():
        night, morning = (sum(rows[day * 24 + hour] for hour in hours) for hours in (_NIGHT, _MORNING))
        if morning and night * len(_NIGHT) == morning * (len(_NIGHT) - change // HOUR):
            return True
    return False
