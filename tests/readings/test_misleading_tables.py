"""Known readings, written in many layouts with misleading extras, come back right or are refused."""

import random
from itertools import accumulate

import pytest

from allmend_node.readings.questions import Unclear
from tests.readings.helpers import AUTUMN, SPRING, SUMMER, channel, read, times

POINT = "CH1012301234500000000000000004711"
DIRECTIONS = [
    ("Bezug", "Einspeisung"),
    ("Import", "Export"),
    ("consumo", "energiaVertida"),
    ("Prélèvement", "Injection"),
    ("Verbruik", "Teruglevering"),
    ("1-1:1.29.0", "1-1:2.29.0"),
    ("ElectricityConsumptionUsage", "ElectricityProductionUsage"),
]
# The Wh of a quarter-hour for each unit.
UNITS = {"[kWh]": 1000, "(Wh)": 1, "in kilowatt-hours": 1000, "Kilowattstunden": 1000, "[kW]": 250, "(watts)": 0.25}
STAMPS = [
    (["Start"], lambda s, e: [s.isoformat()]),
    (["Zeit"], lambda s, e: [f"{e:%d.%m.%Y %H:%M}"]),
    (["DateFrom", "DateTo"], lambda s, e: [f"{s:%Y-%m-%d %H:%M:%S}", f"{e:%Y-%m-%d %H:%M:%S}"]),
    (["fecha", "hora"], lambda s, e: [f"{s:%Y/%m/%d}", f"{s:%H:%M}"]),
]
EXTRAS = [
    ("Messdatengüte", lambda at: "W"),
    ("Code", lambda at: "W"),
    ("GasUsageKwh", lambda at: f"0.{at % 90:02}"),
    ("Price EUR/kWh", lambda at: f"0.{at % 30 + 10}"),
    ("Blindenergie Bezug kvarh", lambda at: str(at % 7)),
    ("Max. Leistung kW", lambda at: f"{at % 9}.5"),
    ("Piek", lambda at: "true" if at % 96 > 30 else "false"),
    ("Bemerkung", lambda at: "Bezug geprüft" if at == 40 else ""),
    ("Nr", str),
    ("Lieferung kWh", lambda at: f"0.{at % 80:02}"),
]


def scrambled(seed):
    """The text, and each direction's Wh by slot."""
    pick = random.Random(seed)
    slots = times(pick.choice([SUMMER, SPRING, AUTUMN]), days=pick.choice([1, 1, 1, 4]))
    energy = [[pick.randrange(20, 900) for _ in slots], [pick.choice([0, pick.randrange(2000)]) for _ in slots]]
    (stamp_titles, stamp), names, unit = pick.choice(STAMPS), pick.choice(DIRECTIONS), pick.choice(list(UNITS))
    extras, mark, has_point = pick.sample(EXTRAS, pick.randrange(3)), pick.choice(".,"), pick.random() < 0.5
    shape = pick.choice(["columns", "labels", "bands", "register", "stacked", "captions", "beside"])
    is_id_once, has_sum = pick.random() < 0.3 and shape != "beside", pick.random() < 0.3
    if shape == "register":  # beside power, the register itself is the reading
        unit = pick.choice(list(UNITS)[:4])

    def number(wh, per=UNITS[unit]):
        return f"{wh / per:.4f}".replace(".", mark)

    def block(titles, cells, first=0, end=None):
        rows = [[*["Messpunkt"] * has_point, *stamp_titles, *titles, *(title for title, _ in extras)]]
        for at in range(len(slots))[first:end]:
            point = [POINT * (at == first or not is_id_once)] * has_point
            rows.append([*point, *stamp(*slots[at]), *cells(at), *(cell(at) for _, cell in extras)])
        return rows

    titles = [f"{name} {unit}" for name in names]
    sides = [block([titles[side]], lambda at, side=side: [number(energy[side][at])]) for side in (0, 1)]
    if shape == "columns":
        rows = block(titles, lambda at: [number(own[at]) for own in energy])
        rows += [[""] * (has_point + len(stamp_titles)) + [number(sum(own)) for own in energy]] * has_sum
    elif shape == "labels":
        rows = block([f"Value {unit}", "Type"], lambda at: [number(energy[0][at]), names[0]])
        rows += block([], lambda at: [number(energy[1][at]), names[1]])[1:]
        rows += block([], lambda at: [number(at), pick.choice(["Gas"] if seed % 3 else ["Vapeur"])])[1:] * has_sum
    elif shape == "bands":
        bands = pick.choice([("HT", "NT"), ("Low Tariff", "Normal Tariff"), ("punta", "valle"), ("Sommer", "Winter")])
        rows = block(
            [f"{name} {band} {unit}" for name in names for band in bands],
            lambda at: [number(own[at] * ((at % 96 < 40) == low)) for own in energy for low in (True, False)],
        )
    elif shape == "register":
        counts = list(accumulate(energy[0], initial=7_654_321))
        is_end = stamp_titles[0] in ("Zeit", "DateFrom")
        rows = block(
            [*titles, f"Zählerstand {names[0]} kWh"],
            lambda at: [*(number(own[at]) for own in energy), number(counts[at + is_end], 1000)],
        )
    elif shape == "stacked":
        rows = [*sides[0], [], *sides[1]]
    elif shape == "captions":
        rows = []
        for name, own in zip(names, energy, strict=True):
            rows += [[name], *block([f"Value {unit}"], lambda at, own=own: [number(own[at])])]
    else:
        later = [sides[1][0], *sides[1][:0:-1]]
        rows = [[*left, "", *right] for left, right in zip(sides[0], later, strict=True)]
    separator = pick.choice(";\t|")
    starts = [int(start.timestamp()) for start, _ in slots]
    return "\n".join(map(separator.join, rows)), [dict(zip(starts, own, strict=True)) for own in energy]


@pytest.mark.parametrize("batch", range(3))
def test_the_right_values_or_a_question(tmp_path, batch):
    seeds, refused = range(batch * 40, batch * 40 + 40), 0
    for seed in seeds:
        text, energy = scrambled(seed)
        try:
            readings = read(tmp_path, text)
        except Unclear:
            refused += 1
            continue
        assert len(readings.curves) == 1, seed
        assert [channel(readings), channel(readings, "export")] == energy, seed
    assert refused < len(seeds) / 3
