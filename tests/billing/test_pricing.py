"""What consensus relies on: no tariff that passes the check can make the rules raise, or a member lose."""

from hypothesis import assume, given, settings
from hypothesis import strategies as st

from allmend_apps.calendar import LAST_DAY, Calendar
from allmend_apps.tariffs.pricing import MAX_FEE, MAX_PRICE, Sums, Totals, price_slot, settle, tariff_fault, weights
from allmend_apps.tariffs.tariff_pb2 import Period, Reference, Series, Tariff
from allmend_node.billing.coupling import weighted_sum
from allmend_node.common.zones import zone_table

CALENDAR = Calendar(zone_table("Europe/Zurich", 20_000, years=2))
SLOT = CALENDAR.first_slot(20_100)


def up_to(limit, low=0):
    return st.sampled_from([low, limit]) | st.integers(low, limit)


PRICE = up_to(MAX_PRICE, -MAX_PRICE)
PERIODS = st.lists(
    st.builds(
        Period,
        months=up_to(4095, 1),
        weekdays=up_to(127, 1),
        first_quarter=up_to(95),
        end_quarter=up_to(96),
        grid_buy=st.none() | PRICE,
        grid_sell=st.none() | PRICE,
        local_buy=st.none() | PRICE,
    ),
    max_size=2,
)
SERIES = st.builds(
    Series, first_slot=st.just(SLOT), slots_each=up_to(2**32 - 1, 1), grid_buy=st.lists(PRICE, max_size=3)
)
PLAIN = {
    **dict.fromkeys(("grid_buy", "grid_sell", "local_buy", "local_sell"), PRICE),
    "local_follows_grid": st.booleans(),
    "periods": PERIODS,
    "series": st.lists(SERIES, max_size=2),
    "vat": up_to(10**6),
}
ANY = PLAIN | {
    "power": up_to(MAX_PRICE),
    "monthly_fee": up_to(MAX_FEE),
    "best_accounting": st.booleans(),
    "reference": st.none() | st.builds(Reference, grid_buy=PRICE, periods=PERIODS),
}
TOTALS = st.builds(Totals, up_to(2**34), up_to(2**34))


@settings(max_examples=60)
@given(
    st.builds(Tariff, **ANY), st.none() | TOTALS, st.just(SLOT) | up_to(LAST_DAY * 96).map((900).__mul__), st.booleans()
)
def test_nothing_raises_or_overflows(tariff, totals, slot, counted):
    assume(tariff_fault(tariff) is None)
    sums = weighted_sum(
        (2**32 * LAST_DAY * 96, each) for each in weights(price_slot([tariff], CALENDAR, slot, totals), counted)
    )
    charges = settle([tariff], [0, 20_100, LAST_DAY], sums)
    assert charges.amount <= charges.grid_amount or not tariff.best_accounting


@settings(max_examples=60)
@given(st.builds(Tariff, **PLAIN), TOTALS)
def test_community_prices_are_never_worse_than_the_grid(tariff, totals):
    assume(tariff_fault(tariff) is None)
    for each in weights(price_slot([tariff], CALENDAR, SLOT, totals), counted=True):
        assert each.amount <= each.grid_amount


def test_an_uncounted_reading_pays_the_grid_and_the_power_component():
    tariffs = [Tariff(grid_buy=210_000, grid_sell=60_000, local_buy=160_000, local_sell=90_000, power=1000)]
    late, void = (weights(price_slot(tariffs, CALENDAR, SLOT, totals), False) for totals in (Totals(9000, 4000), None))
    assert late == (Sums(1, 0, 215_000, 210_000, 0, 0), Sums(0, 1, -65_000, -60_000, 0, 0, feed_in=-65_000))
    assert [each.amount for each in void] == [210_000, -60_000]


def test_faults():
    period = {"months": 1, "weekdays": 1}
    faulty = [
        Tariff(first_day=-1),
        Tariff(power=MAX_PRICE + 1),
        Tariff(vat=10**6 + 1),
        Tariff(grid_monthly_fee=MAX_FEE + 1),
        Tariff(local_buy=1),
        Tariff(local_follows_grid=True, grid_sell=-5, local_sell=-1),
        Tariff(holidays=range(401)),
        Tariff(periods=[Period()]),
        Tariff(periods=[Period(**period, first_quarter=96)]),
        Tariff(reference=Reference(periods=[Period(**period, grid_buy=-(2**63))])),
        Tariff(series=[Series()]),
        Tariff(series=[Series(first_slot=1, slots_each=1)]),
        Tariff(series=[Series(slots_each=1, grid_sell=[MAX_PRICE + 1])]),
        Tariff(series=[Series(slots_each=1, grid_buy=[MAX_PRICE] * 10_000)]),
    ]
    assert all(map(tariff_fault, faulty))
    assert tariff_fault(Tariff(periods=[Period(**period)], series=[Series(slots_each=1)])) is None
