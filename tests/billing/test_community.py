"""The offline bill: gaps, thin slots, the chain's numbers, and the commands."""

import json
import re
from fractions import Fraction

import pytest

from allmend_apps.tariffs.tables import BILLS
from allmend_node.billing.plan import calendar_for, default_plan
from allmend_node.cli import main
from allmend_node.readings.synthetic import synthetic_curves, synthetic_houses
from tests.billing.helpers import FLAT, GRID, amounts, bill, curve, day, plan
from tests.readings.helpers import times
from tests.support.cli import allmend
from tests.support.community import SLOTS
from tests.support.files import rows, write_tidy
from tests.support.local_chain import LocalChain

DAYS = range(day("2025-10-25"), day("2025-10-27"))
CALENDAR = calendar_for("Europe/Zurich", DAYS)


def test_gaps_partial_readings_and_thin_slots():
    meters = {"a": [(10_000, None)] * 2, "b": [(0, 0), (None, None)], "roof": [(0, 10_000)] * 2}
    billing = bill(default_plan(), meters)
    assert [tally.meters for tally in billing.tallies] == [3]
    assert amounts(billing) == {"a": 160 + 210, "b": 0, "roof": -90 - 60}
    assert [(row.gaps, row.partial) for row in billing.bills] == [(94, 2), (95, 0), (94, 0)]
    assert "1 slots have fewer than 3 meters" in billing.notes[0]
    assert billing.balance.coupling_point == 0
    assert amounts(bill(default_plan(), meters, min_meters=2))["a"] == 320


def test_two_neighbours_share():
    assert amounts(bill(default_plan(), {"a": [(10_000, 0)], "roof": [(0, 10_000)]})) == {"a": 160, "roof": -90}


def test_the_chain_gives_the_same_bills(tmp_path):
    tariffs = plan(
        tmp_path,
        FLAT + "vat_percent = 8.1\nmonthly_fee = 5\npower = 0.003\nbest_accounting = true\n"
        '[[tariff.period]]\nhours = "00:15-00:30"\ngrid_buy = -0.02\ngrid_sell = -0.07\n'
        "[[tariff.critical_peak]]\nstart = 2024-06-03T00:30:00\nend = 2024-06-03T00:45:00\ngrid_buy = 1.1\n"
        "[tariff.reference]\ngrid_buy = 0.25\ngrid_sell = 0.05\n",
    )
    by_slot = [
        [(9001, 0), (37, 410), (0, 7000)],
        [(300, 0), (5000, 0), (0, 60_000)],
        [(40_000, 0), (7, 0), (0, 333)],
        [(900, 0), (0, 800)],
    ]
    meters = {str(index): [each[index] for each in by_slot if index < len(each)] for index in range(3)}
    offline = bill(tariffs, meters, "2024-06-03T00:00")
    with LocalChain(tariffs=list(tariffs.tariffs)) as chain:
        tallies = [chain.round(slot, readings) for slot, readings in zip(SLOTS, by_slot[:3], strict=False)]
        chain.seal_all(SLOTS[3], by_slot[3])
        chain.close()
        for meter in chain.meters:
            chain.prove_bill(meter)
        proved = [next(BILLS.values(chain.state, meter.address)) for meter in chain.meters]
    assert [tally.prices for tally in tallies] == [tally.prices for tally in offline.tallies]
    assert [(tuple(each.sums), each.charges, each.gaps) for each in proved] == [
        (row.sums, row.charges, row.gaps) for row in offline.bills
    ]
    assert proved[0].charges.waived


def test_bill_needs_no_extra_and_equals_exact_fractions(tmp_path):
    curves = synthetic_curves(5, CALENDAR, DAYS, seed=3)
    for name in ("polars", "openpyxl", "reportlab", "qrbill", "numpy"):
        (tmp_path / f"{name}.py").write_text("raise ModuleNotFoundError(name=__name__)")
    allmend("bill", write_tidy(tmp_path / "in.csv", curves), "--out", "out", cwd=tmp_path)
    exact = dict.fromkeys(curves, Fraction(0))
    totals = []
    for readings in zip(*curves.values(), strict=True):
        used, made = sum(each.import_wh for each in readings), sum(each.export_wh for each in readings)
        buy, sell = 21 - 5 * Fraction(min(used, made), used or 1), 6 + 3 * Fraction(min(used, made), made or 1)
        totals.append((str(used), str(made)))
        for meter, each in zip(curves, readings, strict=True):
            exact[meter] += (buy * each.import_wh - sell * each.export_wh) / 1000
    assert {row["meter"]: Fraction(row["amount"]) * 100 for row in rows(tmp_path / "out/bills.csv")} == {
        meter: round(cents) for meter, cents in exact.items()
    }
    tallies = rows(tmp_path / "out/tallies.csv")
    assert [(row["import_wh"], row["export_wh"]) for row in tallies] == totals
    assert [row["timestamp"] for row in tallies] == [start.isoformat() for start, _ in times("2025-10-25", days=2)]


def test_names_stay_text(tmp_path):
    names = ["</script><img src=x>", "=1+1"]
    path = write_tidy(tmp_path / "in.csv", {name: curve([(1, 2)]) for name in names})
    assert main(["bill", str(path), "--out", str(tmp_path)]) == 0
    assert [row["meter"] for row in rows(tmp_path / "bills.csv")] == [names[0], "'=1+1"]
    page = (tmp_path / "report.html").read_text()
    assert "<img" not in page and "&lt;/script&gt;&lt;img src=x&gt;" in page
    assert not re.search(r"<(script|link)[^>]+(src|href)=\"(?!data:)", page) and "Synthetic" not in page


def test_the_report_names_the_doubts(tmp_path):
    path = write_tidy(tmp_path / "in.csv", {"a": curve([(1, 2)]), "dead": curve([(0, 0)])})
    assert main(["bill", str(path), "--out", str(tmp_path)]) == 0
    assert "dead reads zero all the time" in (tmp_path / "report.html").read_text()


def test_days_can_be_chosen(tmp_path, capsys):
    command = [
        "bill",
        str(write_tidy(tmp_path / "in.csv", synthetic_curves(3, CALENDAR, DAYS))),
        "--out",
        str(tmp_path),
    ]
    assert main([*command, "--from", "2025-10-26", "--to", "2025-10-27", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["gaps"] == 3 * 96
    assert len(rows(tmp_path / "tallies.csv")) == 100
    assert main([*command, "--from", "2026-01-01", "--to", "2026-01-31"]) == 2
    assert "no day is in range" in capsys.readouterr().err


def test_compare(tmp_path, capsys):
    path = write_tidy(tmp_path / "in.csv", {"a": curve([(10_000, 0)]), "roof": curve([(0, 10_000)])})
    plan(tmp_path, FLAT, "local"), plan(tmp_path, GRID + "[tariff.surplus]\nreturned_percent = 80", "surplus")
    tariffs = [str(tmp_path / f"{name}.toml") for name in ("local", "surplus")]
    assert main(["tariff", "compare", str(path), "--tariff", *tariffs, "--out", str(tmp_path), "--json"]) == 0
    found = [(each["name"], each["members"], each["margin"]) for each in json.loads(capsys.readouterr().out)["tariffs"]]
    assert found == [
        ("local", {"a": "1.60", "roof": "-0.90"}, "0.70"),
        ("surplus", {"a": "1.50", "roof": "-1.20"}, "0.30"),
    ]
    assert rows(tmp_path / "comparison.csv")[-1] == {"meter": "admin's margin", "local": "0.70", "surplus": "0.30"}
    charts = re.findall(r"data-chart>(.*?)</script>", (tmp_path / "comparison.html").read_text())
    assert [line["values"] for line in json.loads(charts[1])["lines"]] == [[1.6, -0.9], [1.5, -1.2]]


@pytest.mark.parametrize("left_out", [r"\[tariff.(real_time|surplus)\]", r"\[tariff.slot_prices\]|^local_"])
def test_every_line_of_the_example_works(tmp_path, capsys, left_out):
    assert main(["tariff", "example"]) == 0
    example = capsys.readouterr().out
    assert [each.local_buy for each in plan(tmp_path, example).tariffs] == [160_000]
    head, start, body = example.partition("\n[[tariff]]")
    blocks = re.sub(r"(?m)^# (?!local_)", "", body).split("\n\n")
    text = "\n".join(block for block in blocks if not re.search(left_out.partition("|^")[0], block))
    if "^local_" in left_out:
        text = re.sub(r"(?m)^local_.*", "", text)
    for name in ("forecast", "last-year"):
        write_tidy(tmp_path / f"{name}.csv", {"x": curve([(wh, 0) for wh in range(2 * 96)])})
    (tmp_path / "spot.csv").write_text("time,price\n2019-06-01T00:00Z,50\n2019-06-01T01:00Z,60")
    (tmp_path / "all.toml").write_text(head + start + text.replace('solve = "peak"', ""))
    assert main(["tariff", "check", str(tmp_path / "all.toml")]) == 0
    assert "rebate, duration_of_use" in capsys.readouterr().out


def test_synthetic_houses_are_seeded_and_plausible():
    june = range(day("2025-06-01"), day("2025-06-15"))
    calendar = calendar_for("Europe/Zurich", june)
    houses = list(synthetic_houses(5, calendar, june, seed=1))
    assert houses == list(synthetic_houses(5, calendar, june, seed=1)) != list(synthetic_houses(5, calendar, june))
    assert all(4000 < sum(house.load) / 14 < 16_000 for house in houses)
    assert [any(house.pv) for house in houses] == [True, False, False, False, True]
    assert 10_000 < sum(houses[0].pv) / 14 < 60_000 and not any(houses[0].pv[8::96])
