"""Seeded properties of whole rounds and of the bank."""

import math
from fractions import Fraction

import pytest
from cosmpy.protos.cosmos.bank.v1beta1.tx_pb2 import MsgSend
from hypothesis import given, settings
from hypothesis import strategies as st

from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_apps.prepaid.messages_pb2 import Factors, MsgTopUp
from allmend_apps.prepaid.queries import standing
from allmend_apps.tariffs.pricing import Totals, price_slot, weights
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.modules import bank
from tests.support.community import CALENDAR, SLOTS
from tests.support.local_chain import LocalChain

energy = st.one_of(st.sampled_from([0, 1, 65535]), st.integers(0, 65535))
fates = st.lists(st.sampled_from(["votes", "drops", "late", "silent"]), max_size=4)
SLOT = SLOTS[0]


@pytest.mark.e2e
@settings(max_examples=30)
@given(fates.flatmap(lambda extra: st.permutations(["votes"] * 3 + extra)), st.data())
def test_any_dropouts_that_leave_min_meters_give_the_plain_sum_and_fair_bills(fates, data):
    # Version 2 waits for the late, which test_outages.py covers.
    with LocalChain(len(fates), version=1) as local:
        readings = {meter: data.draw(st.tuples(energy, energy)) for meter in local.meters}

        def having(*wanted):
            return [meter for meter, fate in zip(local.meters, fates, strict=True) if fate in wanted]

        def seal(meters):
            local.accept_all([(meter, local.seal(meter, SLOT, *readings[meter])) for meter in meters])

        seal(having("votes", "drops"))
        if having("late", "silent"):
            local.pass_window()
        local.vote_all(SLOT, having("votes"))
        seal(having("late"))
        if having("drops"):
            local.pass_window()
            local.recover_all(SLOT, having("votes"))
        tally = local.tally(SLOT)
        assert [tally.import_wh, tally.export_wh] == [sum(readings[m][c] for m in having("votes")) for c in (0, 1)]
        assert tally.dropouts == [meter.address for meter in having("drops")]
        local.close()
        for meter in having("votes", "drops", "late"):
            bill = local.prove_bill(meter)
            assert tuple(bill.sums[:2]) == readings[meter]
            assert bill.charges.amount <= bill.charges.grid_amount
            assert meter in having("votes") or bill.charges.amount == bill.charges.grid_amount


price = st.integers(-500_000, 2_000_000)


@given(price, price, st.integers(0, 10**6), st.integers(0, 10**6), st.integers(0, 2**34), st.integers(0, 2**34))
def test_no_wh_costs_more_or_earns_less_than_at_the_grid(buy, sell, discount, bonus, consumed, produced):
    tariff = Tariff(grid_buy=buy, grid_sell=sell, local_buy=buy - discount, local_sell=sell + bonus)
    prices = price_slot([tariff], CALENDAR, SLOT, Totals(consumed, produced))
    assert all(line.amount <= line.grid_amount for counted in (True, False) for line in weights(prices, counted))


who = st.integers(0, 2)
actions = st.one_of(
    st.tuples(st.just("read"), who, energy, energy),
    st.tuples(st.just("top up"), who, st.integers(1, 5000), st.none()),
    st.tuples(st.just("send"), who, st.integers(1, 5000), who),
)


@settings(max_examples=40)
@given(st.lists(actions, max_size=20), st.integers(0, 3_000_000), st.integers(0, 3_000_000))
def test_supply_equals_the_balances_and_each_follows_a_plain_model(steps, consumption, production):
    with LocalChain(apps=("prepaid",), factors=[Factors(consumption=consumption, production=production)]) as local:
        burnt, minted, moved = [Fraction(0)] * 3, [Fraction(0)] * 3, [0] * 3

        def net(index):
            return math.floor(minted[index]) - math.floor(burnt[index]) + moved[index]

        for slot, (action, index, amount, other) in zip(SLOTS, steps, strict=False):
            meter = local.meters[index]
            if action == "read":
                local.accept(meter, MsgReading(slot=slot, import_wh=amount, export_wh=other))
                burnt[index] += Fraction(consumption * amount, 10**6)
                minted[index] += Fraction(production * other, 10**6)
            elif action == "top up":
                local.accept(local.admin, MsgTopUp(meter=meter.address, amount=amount))
                moved[index] += amount
            else:
                coins = [{"denom": bank.DENOM, "amount": str(amount)}]
                send = MsgSend(from_address=meter.address, to_address=local.meters[other].address, amount=coins)
                (result,) = local.block(local.tx(meter, send))
                assert (result.code == 0) == (net(index) >= amount)
                if result.code == 0:
                    moved[index] -= amount
                    moved[other] += amount
            found = [standing(local.state, meter.address) for meter in local.meters]
            assert [(one.balance, one.debt) for one in found] == [(max(net(i), 0), max(-net(i), 0)) for i in range(3)]
            assert bank.supply(local.state) == sum(one.balance for one in found)
