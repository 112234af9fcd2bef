"""Moves, empty flats, shared meters, and what a ZEV passes on beside energy."""

from fractions import Fraction
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from allmend_chain.errors import InputError
from allmend_node.billing.holdings import Holding
from allmend_node.billing.limit import limit_doubts
from allmend_node.billing.lines import bill_lines
from allmend_node.billing.plan import default_plan
from tests.billing.helpers import FLAT, amounts, bill, day, plan

FIRST = day("2025-06-02")
DAYS = range(FIRST, FIRST + 3)
NOONS = [f"2025-06-0{number}T12:00" for number in (2, 3, 4)]
EVERYTHING = (
    FLAT + 'vat_percent = 8.1\nmonthly_fee = 5\npower = 0.001\n[[tariff.period]]\ndays = "tue"\ngrid_buy = 0.27\n'
    '[tariff.peak]\nprice = 9\n[[tariff.charge]]\ndate = 2025-06-03\ntext = "Audit"\namount = 100\n'
)
BY_KEY = 'bills = "shared"\n[[tariff]]\nlocal_buy = 0.14\nlocal_sell = 0.14\n[tariff.key]\nequal = true\nwithout = []\n'


def daily(*pairs):
    return dict(zip(NOONS, pairs, strict=True))


def test_an_empty_flat_falls_to_the_owner():
    meters = {"a": daily(*[(10_000, 0)] * 3), "b": daily(*[(10_000, 0)] * 3), "roof": daily(*[(0, 10_000)] * 3)}
    let = bill(default_plan(), meters)
    empty = bill(default_plan(), meters, tenancies=[("a", DAYS), ("b", DAYS[:1]), ("roof", DAYS)])
    assert amounts(let) == {"a": 555, "b": 555, "roof": -270}
    assert amounts(empty) == {"a": 555, "b": 185, "roof": -270}
    assert [(each.meter, each.days, row.charges.amount) for each, row in empty.vacancies] == [("b", DAYS[1:], 370)]
    assert (let.balance.margin, empty.balance.margin) == (210, 210 - 370)
    assert empty.notes == ("100% of b has no member from 2025-06-03 to 2025-06-04: CHF 3.70 fall to the owner",)


def test_a_meter_is_split_to_the_cent():
    thirds = [Holding("stairs", DAYS, Fraction(1, 3))] * 3
    billing = bill(default_plan(), {"stairs": daily((4762, 0), (0, 0), (0, 0))}, tenancies=thirds)
    assert [(row.sums.import_wh, row.charges.amount) for row in billing.bills] == [(1588, 34), (1587, 33), (1587, 33)]
    with pytest.raises(InputError, match="more than 100% of it on 2025-06-04"):
        bill(default_plan(), {"stairs": daily(*[(1, 0)] * 3)}, tenancies=[*thirds, Holding("stairs", DAYS[2:])])


def test_a_tenants_meters_meet_the_limit_together(tmp_path):
    tariffs = plan(tmp_path, "[tenant_limit]\n" + FLAT + "monthly_fee = 1\n")
    meters = {"flat": daily(*[(10_000, 0)] * 3), "cellar": daily(*[(1, 0)] * 3), "roof": daily(*[(0, 20_000)] * 3)}
    for party, over in (("Ada", []), ("Ben", ["limit:Ben"])):
        holdings = [Holding("flat", DAYS, party="Ada"), Holding("cellar", DAYS, party=party)]
        billing = bill(tariffs, meters, tenancies=[*holdings, Holding("roof", DAYS, is_owner=True)])
        assert [doubt.name for doubt in limit_doubts(billing)] == over


@pytest.mark.parametrize(("split", "cents"), [("peak", [960, 320, 0]), ("energy", [512, 768, 0])])
def test_the_peak_is_passed_on_at_cost(tmp_path, split, cents):
    meters = {"a": daily((3000, 0), (1000, 0), (0, 0)), "b": daily((1000, 0), (5000, 0), (0, 0))}
    meters["roof"] = daily((0, 0), (0, 3000), (0, 0))
    plain = bill(plan(tmp_path, FLAT), meters)
    billing = bill(plan(tmp_path, FLAT + f'[tariff.peak]\nprice = 8\nsplit = "{split}"\n'), meters)
    # 16 kW on the first day, for 3 of 30 days.
    assert billing.balance.coupling_point - plain.balance.coupling_point == 1280
    assert [amounts(billing)[meter] - amounts(plain)[meter] for meter in meters] == cents


def test_one_off_charges_go_to_who_has_the_meter_that_day_and_are_never_waived(tmp_path):
    tariffs = plan(
        tmp_path,
        FLAT + "vat_percent = 10\nbest_accounting = true\n"
        '[[tariff.charge]]\ndate = 2025-06-03\ntext = "Audit"\namount = 100\nvat_percent = 0\n'
        '[[tariff.charge]]\ndate = 2025-06-02\ntext = "Key"\namount = 20\nmeters = ["a"]\n'
        '[[tariff.charge]]\ndate = 2025-07-01\ntext = "Later"\namount = 20\n',
    )
    meters = dict.fromkeys("abc", daily(*[(0, 0)] * 3))
    billing = bill(tariffs, meters, tenancies=[("a", DAYS[:1]), ("a", DAYS[1:]), ("b", DAYS), ("c", DAYS)])
    assert [[(line.text, line.cents, line.vat_rate) for line in own] for own in bill_lines(billing)] == [
        [("Key", 2200, 100_000)],
        *([("Audit", cents, 0)] for cents in (3334, 3333, 3333)),
    ]
    assert [row.charges.vat for row in billing.bills] == [200, 0, 0, 0]


def test_lines_by_source_band_and_part(tmp_path):
    tariffs = plan(
        tmp_path,
        '[[tariff]]\nband = "high"\ngrid_buy = { energy = 0.2, grid = 0.1 }\ngrid_sell = 0.06\nlocal_buy = 0.24\n'
        'local_sell = 0.1\nvat_percent = 10\nmonthly_fee = 10\n[[tariff.period]]\nname = "low"\ndays = "tue-wed"\n'
        "grid_buy = { energy = 0.1, grid = 0.1 }\nlocal_buy = 0.16\n",
    )
    billing = bill(tariffs, {"a": daily(*[(10_000, 0)] * 3), "roof": daily(*[(0, 4000)] * 3)})
    assert [(e.kind, e.band, e.part, e.wh, e.net_cents, e.cents) for e in bill_lines(billing)[0]] == [
        ("community_import", "high", "", 4000, 96, 106),
        ("community_import", "low", "", 8000, 128, 141),
        ("grid_import", "high", "energy", 6000, 120, 132),
        ("grid_import", "high", "grid", 6000, 60, 66),
        ("grid_import", "low", "energy", 12_000, 120, 132),
        ("grid_import", "low", "grid", 12_000, 120, 132),
        ("fees", "", "", None, 100, 110),
        ("rounding", "", "", None, -1, -1),
    ]


@st.composite
def holdings_of(draw, meter):
    """Up to two slices of the meter, each with its own moves and empty days."""
    holdings = []
    for share in draw(st.sampled_from([[1], [Fraction(1, 3), Fraction(2, 3)], [Fraction(1, 7), Fraction(1, 2)]])):
        edges = sorted({DAYS.start, DAYS.stop, *draw(st.sets(st.sampled_from(DAYS)))})
        holdings += [Holding(meter, range(*ends), Fraction(share)) for ends in pairwise(edges) if draw(st.booleans())]
    return holdings


@pytest.fixture(scope="module")
def plans(tmp_path_factory):
    return [plan(tmp_path_factory.mktemp("plans"), text) for text in (EVERYTHING, BY_KEY)]


WH = st.integers(0, 30_000)


@settings(max_examples=20, deadline=None)
@given(
    readings=st.fixed_dictionaries({meter: st.tuples(*[st.tuples(WH, WH)] * 3) for meter in "abc"}),
    holdings=st.tuples(*map(holdings_of, "abc")),
)
def test_every_wh_and_cent_lands_with_exactly_one_party(plans, readings, holdings):
    meters = {meter: daily(*pairs) for meter, pairs in readings.items()}
    holdings = [each for own in holdings for each in own]
    whole, parted = bill(plans[0], meters), bill(plans[0], meters, tenancies=holdings)
    parties = [*zip(parted.holdings, parted.bills, strict=True), *parted.vacancies]
    assert (parted.tallies, parted.coupling_point) == (whole.tallies, whole.coupling_point)
    for undivided in whole.bills:
        own = [(holding, row) for holding, row in parties if holding.meter == undivided.meter]
        assert all(sum(holding.share for holding, _ in own if day in holding.days) == 1 for day in DAYS)
        for side in (0, 1):
            assert sum(row.sums[side] for _, row in own) == sum(pair[side] for pair in readings[undivided.meter])
        for holding, row in own:
            exact = holding.share * sum(readings[holding.meter][day - FIRST][0] for day in holding.days)
            assert abs(row.sums.import_wh - exact) < len(holding.days)
        # Money is rounded once for each span of days with the same parties.
        spans = len({holding.days.start for holding, _ in own} | {holding.days.stop for holding, _ in own}) - 1
        assert abs(sum(row.charges.amount for _, row in own) - undivided.charges.amount) <= (spans + 1) // 2 - (
            spans == 1
        )
    assert sum(row.extras.get("charge", 0) for _, row in parties) == 108_100_000_000
    for (_, row), lines in zip(parties, bill_lines(parted), strict=True):
        assert sum(line.cents for line in lines) == row.charges.amount
        assert all(abs(line.cents) <= len(lines) // 2 + 3 for line in lines if line.kind == "rounding")

    keyed = bill(plans[1], meters, days=DAYS, tenancies=holdings)
    rows = [*keyed.bills, *(row for _, row in keyed.vacancies)]
    assert sum(row.sums.community_import - row.sums.community_export for row in rows) == 0
    assert sum(row.sums.amount for row in rows) == 0
