"""A community that bills shared energy alone proves its bills."""

import json

import pytest

from allmend_apps import codes
from allmend_apps.tariffs.messages_pb2 import MsgPublishTariff
from allmend_apps.tariffs.tables import BILLS
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.codes import MALFORMED
from allmend_chain.errors import AllmendError
from allmend_node.readings.tidy import tidy_csv
from tests.billing.helpers import bill, curve, plan
from tests.support.cli import allmend
from tests.support.community import DAY, SLOTS
from tests.support.local_chain import LocalChain

START = "2024-06-03T00:00"
TARIFF = (
    'bills = "shared"\ntimezone = "Europe/Zurich"\n[[tariff]]\nlocal_buy = 0.14\nlocal_sell = 0.12\nvat_percent = 10\n'
    'monthly_fee = 3\n{supplier}[[tariff.period]]\nhours = "00:15-00:30"\nlocal_buy = 0.35\n'
)
SUPPLIER = "grid_buy = 0.30\ngrid_sell = 0.08\nshared_grid_fee = 0.102\n"
# The last slot has too few meters to share anything.
BY_SLOT = [[(10_000, 0), (30_000, 0), (0, 20_000)], [(10_000, 0), (10_000, 0), (0, 40_000)], [(9000, 0), (0, 8000)]]
METERS = {f"m{index}": [each[index] for each in BY_SLOT if index < len(each)] for index in range(3)}


@pytest.mark.parametrize(("supplier", "alone"), [(SUPPLIER, [327, 545, -320]), ("", [None] * 3)])
def test_the_rules_give_the_bills_from_files(tmp_path, supplier, alone):
    tariffs = plan(tmp_path, TARIFF.format(supplier=supplier))
    offline = bill(tariffs, METERS, START)
    with LocalChain(tariffs=list(tariffs.tariffs)) as chain:
        for slot, readings in zip(SLOTS, BY_SLOT[:2], strict=False):
            chain.round(slot, readings)
        chain.seal_all(SLOTS[2], BY_SLOT[2])
        chain.close()
        for meter in chain.meters:
            chain.prove_bill(meter)
        proved = [next(BILLS.values(chain.state, meter.address)) for meter in chain.meters]
    assert [(tuple(each.sums), each.charges) for each in proved] == [(row.sums, row.charges) for row in offline.bills]
    assert [each.charges.amount for each in proved] == [473, 627, -469]
    assert [row.grid_amount for row in offline.bills] == alone


def test_version_1_knows_no_such_tariff():
    shared = Tariff(first_day=DAY + 50, local_buy=140_000, local_sell=120_000, shared_only=True)
    with LocalChain(version=1) as chain:
        chain.refuse(MALFORMED, chain.admin, MsgPublishTariff(tariff=shared))
        chain.refuse(MALFORMED, chain.admin, MsgPublishTariff(tariff=Tariff(first_day=DAY + 50, shared_grid_fee=0)))
        chain.upgrade()
        chain.accept(chain.admin, MsgPublishTariff(tariff=shared))
        shared.power = 1
        chain.refuse(codes.BAD_TARIFF, chain.admin, MsgPublishTariff(tariff=shared))
    with pytest.raises(AllmendError, match="version 1 cannot bill shared energy"):
        LocalChain(version=1, tariffs=[Tariff(shared_only=True)])


@pytest.mark.e2e
def test_a_real_chain_proves_the_bills_from_files(tmp_path):
    (tmp_path / "leg.toml").write_text(TARIFF.format(supplier=SUPPLIER))
    curves = {meter: curve(values, START) for meter, values in METERS.items()}
    (tmp_path / "in.csv").write_text("".join(tidy_csv(curves, "Europe/Zurich")))
    flags = ("--readings", "in.csv", "--tariff", "leg.toml", "--validators", 1, "--private", "--json")
    summary = json.loads(allmend("demo", *flags, "--out", "chain", cwd=tmp_path).stdout)
    assert (summary["ok"], summary["bills"], summary["amount"], summary["grid_amount"]) == (True, 3, "6.31", "5.52")
    allmend("bill", "in.csv", "--tariff", "leg.toml", "--out", "files", cwd=tmp_path)
    for name in ("bills.csv", "tallies.csv"):
        assert (tmp_path / "chain" / name).read_text() == (tmp_path / "files" / name).read_text()
