"""Tables 9 to 11 of Medici et al., 2021: members who would pay CHF 1476.3 alone, and share 6040 kWh."""

from tests.billing.helpers import FLAT, GRID, bill, plan

# At the grid's prices: 0.21 x 9030 - 0.06 x 7000 = 1476.3.
MONTH = {
    "roof": [(0, 6_500_000), (0, 500_000), (0, 0)],
    "home": [(3_540_000, 0), (1_000_000, 0), (1_490_000, 0)],
    "school": [(2_000_000, 0), (0, 0), (1_000_000, 0)],
}


def total(billing, name):
    return sum(getattr(row.charges, name) for row in billing.bills)


def test_community_prices_cost_993_1(tmp_path):
    billing = bill(plan(tmp_path, FLAT), MONTH)
    assert sum(min(tally.totals) for tally in billing.tallies) == 6_040_000
    assert total(billing, "grid_amount") == 1476_30
    assert total(billing, "amount") == 993_10


def test_half_the_surplus_handed_back_costs_1023_3(tmp_path):
    billing = bill(plan(tmp_path, GRID + "[tariff.surplus]\nreturned_percent = 50"), MONTH)
    assert total(billing, "grid_amount") == 1476_30
    assert total(billing, "amount") == 1023_30
