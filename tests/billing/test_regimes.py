"""One hour of two consumers and a producer, billed as each kind of community must. The figures are worked by hand."""

import csv
import json
from decimal import Decimal

import pytest

import allmend
from allmend_apps.tariffs.schedule import household_rates
from allmend_chain.errors import InputError
from allmend_node.billing.inputs import Inputs
from allmend_node.billing.lines import bill_lines
from allmend_node.cli import main
from allmend_node.readings.pool import Findings
from allmend_node.readings.tidy import tidy_csv
from tests.billing.helpers import amounts, bill, curve, day, plan, slot

NOON = "2026-06-01T12:00"
HOUR = {"A": [(10_000, 0)] * 2, "B": [(30_000, 0), (10_000, 0)], "P": [(0, 20_000), (0, 40_000)]}
DAYS = range(day("2026-06-01"), day("2026-06-02"))
SHARED = 'bills = "shared"\n[[tariff]]\nlocal_buy = 0.14\nlocal_sell = 0.12\n'
SUPPLIER = "grid_buy = 0.30\ngrid_sell = 0.08\n"
STATIC = "\n[tariff.key]\nshares = { A = 75, B = 25 }\n"
ZEV = "[[tariff]]\n" + SUPPLIER + "local_buy = 0.24\nlocal_sell = 0.24\n"


@pytest.fixture
def example(capsys):
    def text(regime):
        assert main(["tariff", "example", "--for", regime]) == 0
        return capsys.readouterr().out

    return text


def billed(folder, text, operator=None, meters=HOUR):
    curves = {meter: curve(values, NOON) for meter, values in meters.items()}
    findings = {
        meter: Findings(0, 0, [], {}, {product: curve(values, NOON) for product, values in parts.items()})
        for meter, parts in (operator or {}).items()
    }
    return Inputs(curves, DAYS, None, {}, findings=findings).bill(plan(folder, text))


def shared_kwh(billing):
    return [(row.community_import_wh + row.community_export_wh) / 1000 for row in billing.bills]


def doubts(billing):
    return [doubt.name for doubt in billing.doubts]


@pytest.mark.parametrize(
    ("key", "kwh"),
    [
        ("", [15, 25, 40]),
        (STATIC, [20, 15, 35]),
        ("[tariff.key]\nequal = true\n", [20, 20, 40]),
        ("[tariff.key]\nparticipation = { B = 50 }\n", [18, 17, 35]),
    ],
)
def test_keys(tmp_path, key, kwh):
    billing = billed(tmp_path, SHARED + key)
    assert shared_kwh(billing) == kwh
    assert sum(tally.shared_wh for tally in billing.tallies) == kwh[2] * 1000
    assert [(row.sums.import_wh, row.sums.export_wh) for row in billing.bills] == [
        (20_000, 0),
        (40_000, 0),
        (0, 60_000),
    ]


def test_zev(tmp_path, example):
    billing = billed(tmp_path, example("zev").replace("\nvat_", "\n# vat_"))
    assert amounts(billing) == {"A": 510, "B": 1050, "P": -1120}
    assert (billing.balance.coupling_point, billing.balance.margin, doubts(billing)) == (440, 0, [])
    assert [(line.kind, line.part, line.wh, line.price, line.cents) for line in bill_lines(billing)[0]] == [
        ("community_import", "", 15_000, 240_000, 360),
        ("grid_import", "energy", 5000, 150_000, 75),
        ("grid_import", "grid use", 5000, 120_000, 60),
        ("grid_import", "levies", 5000, 30_000, 15),
    ]


def test_a_zev_without_vat_registration_passes_on_gross_prices(tmp_path, example):
    billing = billed(tmp_path, example("zev"))
    assert billing.plan.tariffs[0].grid_buy == 324_300
    assert amounts(billing) == {"A": 360 + 162, "B": 600 + 486, "P": -1120}
    assert [row.charges.vat for row in billing.bills] == [0, 0, 0]
    assert billing.balance.coupling_point == 649 - 160
    assert [line.price for line in bill_lines(billing)[0]] == [240_000, 162_150, 129_720, 32_430]


@pytest.mark.parametrize(
    ("limit", "tariff", "over"),
    [
        ("", ZEV, []),
        # 1.00 on this one day of June.
        ("", ZEV + "monthly_fee = 30\n", ["A", "B"]),
        ("with_base_fee = true\n", ZEV + "monthly_fee = 30\ngrid_monthly_fee = 37.5\n", []),
        ("", ZEV + "monthly_fee = 30\ngrid_monthly_fee = 37.5\n", ["A", "B"]),
        # B has more local energy to carry the same fee.
        ("", ZEV.replace("0.24", "0.19") + "monthly_fee = 30\n", ["A"]),
        ("cost = 0.16\n", ZEV.replace("0.24", "0.23"), []),
        ("cost = 0.16\n", ZEV.replace("0.24", "0.231"), ["A", "B"]),
        ("cost = 0.40\n", ZEV.replace("0.24", "0.30") + "monthly_fee = 3\n", ["A", "B"]),
    ],
)
def test_the_tenants_limit(tmp_path, limit, tariff, over):
    billing = billed(tmp_path, '[tenant_limit]\nowners = ["P"]\n' + limit + tariff)
    assert doubts(billing) == [f"limit:{meter}" for meter in over]


@pytest.mark.parametrize(("fee", "saving"), [("0.102", 87), ("0.126", 51)])
def test_leg(tmp_path, example, fee, saving):
    billing = billed(tmp_path, example("leg").replace("0.102", fee))
    assert amounts(billing) == {"A": 210, "B": 350, "P": -480}
    assert (billing.balance.coupling_point, billing.balance.margin) == (0, 80)
    first, _, producer = billing.bills
    assert (first.grid_amount - first.charges.amount, producer.grid_amount) == (saving, -320)
    assert [(line.kind, line.wh, line.cents) for line in bill_lines(billing)[0]] == [("community_import", 15_000, 210)]


def test_austria(tmp_path, example):
    billing = billed(tmp_path, example("at-eeg"))
    assert [(row.charges.amount, row.charges.vat) for row in billing.bills] == [(216, 36), (360, 60), (-400, 0)]
    static = billed(tmp_path, example("at-eeg") + STATIC)
    assert [row.charges.amount - row.charges.vat for row in static.bills] == [240, 180, -350]


def test_germany(tmp_path, example):
    assert amounts(billed(tmp_path, example("de-sharing"))) == {"A": 400, "B": 400, "P": -800}
    dynamic = example("de-sharing").replace("[tariff.key]\nequal = true", "")
    assert amounts(billed(tmp_path, dynamic)) == {"A": 300, "B": 500, "P": -800}


def test_a_plant_that_draws_at_night_takes_no_equal_share_unasked(tmp_path):
    meters, equal = HOUR | {"P": [*HOUR["P"], (5, 0)]}, SHARED + "[tariff.key]\nequal = true\n"
    with pytest.raises(InputError, match="P both draws and feeds in"):
        billed(tmp_path, equal, meters=meters)
    assert shared_kwh(billed(tmp_path, equal + 'without = ["P"]\n', meters=meters)) == [20, 20, 40]


def test_france(tmp_path, example):
    assert amounts(billed(tmp_path, example("fr-acc"))) == {"A": 180, "B": 300, "P": -480}
    assert amounts(billed(tmp_path, example("fr-acc") + STATIC)) == {"A": 240, "B": 180, "P": -420}


@pytest.mark.parametrize("regime", ["zev", "leg", "at-eeg", "de-sharing", "fr-acc"])
def test_the_keys_that_an_example_suggests_are_valid(tmp_path, example, regime):
    _, body = example(regime).split("format = 1\n")
    lines = [line.removeprefix("# ") if " = " in line[:24] or line[2:3] == "[" else line for line in body.splitlines()]
    kept = [line for line in lines if "in place of" not in line]
    assert plan(tmp_path, "\n".join(kept)).shared_only == (regime != "zev")


@pytest.mark.parametrize("supplier", ["", SUPPLIER])
def test_no_saving_is_claimed_without_the_grids_fee(tmp_path, capsys, supplier):
    (tmp_path / "t.toml").write_text(SHARED + supplier)
    curves = {meter: curve(values, NOON) for meter, values in HOUR.items()}
    (tmp_path / "in.csv").write_text("".join(tidy_csv(curves, "Europe/Zurich")))
    command = [str(tmp_path / "in.csv"), "--tariff", str(tmp_path / "t.toml"), "--out", str(tmp_path)]
    assert main(["bill", *command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["grid_amount"] is None
    rows = list(csv.DictReader((tmp_path / "bills.csv").read_text().splitlines()))
    assert [(row["amount"], row["grid_amount"]) for row in rows] == [("2.10", ""), ("3.50", ""), ("-4.80", "")]
    assert "saved" not in (tmp_path / "report.html").read_text().split("<main>")[1].split("</main>")[0]
    assert main(["tariff", "compare", *command]) == 0
    first = allmend.bill(allmend.read_files(tmp_path / "in.csv"), tariff=tmp_path / "t.toml").bill_of("A")
    assert (first.amount, first.grid_amount) == (Decimal("2.10"), None)


def test_controllers_prefer_shared_energy_whatever_is_known_of_the_supplier(tmp_path):
    calendar = billed(tmp_path, SHARED).calendar
    unknown = household_rates(plan(tmp_path, SHARED).tariffs[0], calendar, slot(NOON))
    assert unknown.local_buy < unknown.grid_buy and unknown.local_sell > unknown.grid_sell
    known = plan(tmp_path, SHARED + SUPPLIER + "shared_grid_fee = 0.102\n").tariffs[0]
    assert household_rates(known, calendar, slot(NOON)) == (300_000, 80_000, 242_000, 120_000)


BY_STATIC_KEY = {
    "A": {"shared": [(10_000, None)] * 2, "rest": [(0, None)] * 2},
    "B": {"shared": [(5000, None), (10_000, None)], "rest": [(25_000, None), (0, None)]},
    "P": {"rest": [(None, 5000), (None, 20_000)]},
}


def test_the_operators_allocation_is_billed_as_given_and_compared(tmp_path):
    billing = billed(tmp_path, SHARED, BY_STATIC_KEY)
    assert (amounts(billing), doubts(billing)) == ({"A": 280, "B": 210, "P": -420}, [])
    assert [(each.operator_wh, each.own_wh, each.differing) for each in billing.allocation.comparisons] == [
        (20_000, 15_000, [slot(NOON)]),
        (15_000, 25_000, [slot(NOON)]),
        (35_000, 40_000, [slot(NOON)]),
    ]
    assert "most for B: 25000 Wh instead of 15000" in billing.notes[0]
    assert "agrees" in billed(tmp_path, SHARED + STATIC, BY_STATIC_KEY).notes[0]
    assert shared_kwh(billed(tmp_path, 'allocation = "own"\n' + SHARED, BY_STATIC_KEY)) == [15, 25, 40]
    assert doubts(billed(tmp_path, ZEV, BY_STATIC_KEY)) == ["tariff:bills"]


def test_a_faulty_allocation_is_doubted(tmp_path):
    complete = billed(tmp_path, SHARED, BY_STATIC_KEY).bills[0].gaps
    too_much = BY_STATIC_KEY | {"A": BY_STATIC_KEY["A"] | {"rest": [(500, None)] * 2}}
    assert doubts(billed(tmp_path, SHARED, too_much)) == ["allocation:A"]
    late = billed(tmp_path, SHARED, BY_STATIC_KEY | {"A": {"shared": [(10_000, None)]}})
    assert (late.bills[0].gaps, amounts(late)["A"], doubts(late)) == (complete + 1, 140, ["allocation:balance"])
    without = {meter: parts for meter, parts in BY_STATIC_KEY.items() if meter != "A"}
    assert doubts(billed(tmp_path, SHARED, without)) == ["allocation:A", "allocation:balance"]


def test_a_legs_files_bill_with_no_flag(samples, tmp_path):
    assert main(["bill", str(samples / "cases/leg/files"), "--out", str(tmp_path)]) == 0
    expected = json.loads((samples / "cases/leg/expected.json").read_text())
    rows = {row["meter"]: row for row in csv.DictReader((tmp_path / "bills.csv").read_text().splitlines())}
    assert rows.keys() == expected.keys()
    for meter, right in expected.items():
        row, direction = rows[meter], right["direction"]
        assert (int(row[f"{direction}_wh"]), int(row[f"community_{direction}_wh"])) == (
            right["total_wh"],
            right["shared_wh"],
        )
        price = Decimal("0.16" if direction == "import" else "-0.09")
        assert Decimal(row["amount"]) == round(price * right["shared_wh"] / 1000, 2)
    assert (tmp_path / "allocation.csv").read_text().count("\n") == 8


def test_a_legs_files_bill_under_the_example(samples, tmp_path, example):
    (tmp_path / "leg.toml").write_text(example("leg"))
    period = allmend.bill(allmend.read_files(samples / "cases/leg/files"), tariff=tmp_path / "leg.toml")
    assert period.bill_of("CH9999990000000000000000000000005").amount == round(Decimal("0.14") * Decimal("12.352"), 2)


def test_an_eda_report_bills_with_no_flag(samples):
    period = allmend.bill(allmend.read_files(samples / "cases/files/community_report.xlsx"))
    assert sum(each.import_wh for each in period.bills) == 59_709
    assert [each.community_import_wh + each.community_export_wh for each in period.bills] == [5208, 4349, 5786, 15_343]
    assert [each.differing for each in period.allocation] == [()] * 4


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (
            "[[tariff]]\ngrid_buy = 0\ngrid_sell = 0\nlocal_buy = 0.14\nlocal_sell = 0.12\n"
            '[[tariff.period]]\nhours = "07:00-20:00"\nlocal_buy = 0.15\n',
            'write `bills = "shared"`',
        ),
        ('bills = "shared"\n[[tariff]]\n', "`local_buy` is missing"),
        (SHARED + "shared_grid_fee = 0.1\n", "needs `grid_buy`"),
        (SHARED + SUPPLIER + "best_accounting = true\n", "needs `shared_grid_fee`"),
        (SHARED + "power = 0.01\n", "does not go with"),
        (ZEV + STATIC, "`key` needs"),
        (ZEV + "vat_registered = false\n", "give the `vat_percent`"),
        (SHARED + "[tariff.key]\nshares = { A = 0.75, B = 0.25 }\n", "come to 1 instead of 100"),
        (SHARED + "[tariff.key]\nshares = { A = 100 }\n", "no share for B"),
        (SHARED + "[tariff.key]\nparticipation = { C = 50 }\n", "'C', which is not billed"),
        (ZEV + '[[tariff.charge]]\ndate = 2026-06-01\ntext = "Key"\namount = 5\nmeters = ["C"]\n', "no such meter"),
    ],
)
def test_what_cannot_be_meant_is_refused(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        bill(plan(tmp_path, text), HOUR, NOON)


def test_the_chain_refuses_a_key(tmp_path):
    plan(tmp_path, SHARED).require_provable()
    with pytest.raises(InputError, match=r"tariff\.key"):
        plan(tmp_path, SHARED + STATIC).require_provable()
