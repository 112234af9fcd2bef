import numpy as np
import pytest

from allmend_apps.flexibility.disaggregation import boiler_kw, heat_pump_kw, learnt_need_kw, teca
from allmend_node.cli import main
from allmend_node.readings.reader import read_files
from tests.flexibility.helpers import during
from tests.grid.helpers import refusal, run, street
from tests.support.files import rows

DEVICES = "--heat-pump", 3, "--boiler", 4


def test_the_heat_pump_needs_power_reactive_power_and_a_released_relay():
    blocked = during(44, 48) > 0
    meter = 0.4 + during(8, 12, 2.5) + during(20, 22, 5) + during(72, 74, 2) + during(80, 82, 0.4)
    reactive = during(8, 12, 1.5) + during(20, 22, 1.5) + during(44, 48, 1.5) + during(80, 82, 1.5)
    assert heat_pump_kw(meter, reactive, blocked, 3) == pytest.approx(during(8, 12, 2.5) + during(20, 22, 3))
    assert np.isnan(heat_pump_kw(meter, reactive, during(0, 0) > 0, 3)).all()


@pytest.mark.parametrize(("nameplate", "least"), [(2.9, 2), (3, 3), (7, 3), (7.1, 4)])
def test_the_boiler_is_a_high_run_within_a_released_window(nameplate, least):
    blocked = during(24, 96) > 0
    meter = 1 + during(0, 2, least - 0.99) + during(4, 6, least - 1.01) + during(22, 25, 9) - during(40, 58, 0.5)
    assert boiler_kw(meter, blocked, nameplate) == pytest.approx(during(0, 2, least - 0.99))


def test_finding_nothing_scores_a_half():
    truth = during(0, 4, 4)
    assert (teca(truth, truth), teca(truth, 0 * truth), teca(truth, during(0, 3, 4))) == (1, 0.5, 0.875)


def check_trial(readings, folder, *flags):
    summary = run("readings", "split", readings, *DEVICES, "--trial", *flags, out=folder / "trial")
    assert min(each["teca"] for each in summary["meters"].values()) >= 0.8
    composed = folder / "trial/composed.csv"
    again = run("readings", "split", composed, *DEVICES, out=folder / "again")
    assert rows(folder / "again/boilers.csv") == rows(folder / "trial/boilers.csv")
    assert not again["warnings"]
    whole = read_files([composed]).curves
    parts = read_files([folder / "again" / name for name in ("rest.csv", "heat_pumps.csv", "boilers.csv")]).curves
    for meter, curve in whole.items():
        own = [parts[meter + suffix].imports for suffix in ("", " heat_pump", " boiler")]
        assert np.sum(own, axis=0).tolist() == curve.imports.tolist() and np.min(own) >= 0
        assert parts[meter].exports == curve.exports


def test_simulated_heaters_are_found_and_the_parts_sum_to_the_meter(tmp_path):
    check_trial(street(tmp_path, 3, 5), tmp_path, "--exclude", "house01")


@pytest.mark.e2e
def test_the_same_holds_for_real_households_across_a_change_of_the_clocks(samples, tmp_path):
    with_pv = ["house03", "house08", "house13", "house17", "siteA", "siteC"]
    check_trial(samples / "community/2019-10-21_dst-week.csv", tmp_path, *(f"--exclude={each}" for each in with_pv))


def two_days(folder, marks):
    """A boiler runs in the first hour of each. `marks` are for the rest of each day."""
    lines = ["timestamp,meter,import_wh,export_wh,boiler_blocked"]
    for day, mark in zip((8, 9), marks, strict=True):
        for quarter in range(96):
            stamp = f"2024-01-{day:02}T{quarter // 4:02}:{quarter % 4 * 15:02}:00+01:00"
            lines.append(f"{stamp},a,1100,0,0" if quarter < 4 else f"{stamp},a,100,0,{mark}")
    (folder / "home.csv").write_text("\n".join(lines))
    return folder / "home.csv"


def test_a_day_without_a_block_is_left_empty(tmp_path):
    summary = run("readings", "split", two_days(tmp_path, "10"), "--boiler", "a=4", out=tmp_path / "out")
    assert summary["meters"]["a"]["boiler_daily_kwh"] == 4 and "96 readings of a" in summary["warnings"][0]
    assert [row["import_wh"] for row in rows(tmp_path / "out/rest.csv")] == ["100"] * 96 + [""] * 96


@pytest.mark.parametrize(
    ("marks", "flags", "message"),
    [
        ("00", ["--boiler", 4], "cannot split a:"),
        ("1x", ["--boiler", 4], "`boiler_blocked` must be 1, 0 or empty"),
        ("11", ["--heat-pump", 4], "reactive_varh, heat_pump_blocked"),
        ("11", [], "name the devices"),
    ],
)
def test_refusals(tmp_path, capsys, marks, flags, message):
    assert message in refusal(capsys, "readings", "split", two_days(tmp_path, marks), *flags, out=tmp_path / "out")


def test_a_file_called_split_is_still_read(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    text = street(tmp_path, 1, 1).rename("split").read_text()
    assert main(["readings", "split"]) == 0
    assert capfd.readouterr().out == text


def test_no_input_is_overwritten(tmp_path, capsys):
    path = two_days(tmp_path, "11").rename(tmp_path / "rest.csv")
    assert main(["readings", "split", str(path), "--boiler", "4", "--out", str(tmp_path)]) == 2
    assert "it is an input" in capsys.readouterr().err and "boiler_blocked" in path.read_text()
    flags = "--signals", str(two_days(tmp_path, "11")), "--boiler", "4", "--out", str(tmp_path)
    assert main(["readings", "split", str(tmp_path), *flags]) == 2
    assert "it is an input" in capsys.readouterr().err and "boiler_blocked" in path.read_text()


def test_times_that_mark_a_slots_end_do_so_for_the_signals_too(tmp_path):
    run("readings", "split", two_days(tmp_path, "11"), "--boiler", 4, "--stamps", "end", out=tmp_path / "out")
    boiler = {row["timestamp"]: row["import_wh"] for row in rows(tmp_path / "out/boilers.csv")}
    assert [boiler[f"2024-01-09T00:{minute}:00+01:00"] for minute in ("00", "15", "30", "45")] == ["1000"] * 3 + ["0"]
    assert boiler["2024-01-08T23:45:00+01:00"] == "1000"


def test_a_need_is_learnt_from_the_runs_and_spread_over_the_time_before_them():
    day = 0.2 + during(24, 28, 4) + during(72, 80, 4) + during(50, 52, 2)
    meter, blocked = np.tile(day, 3), np.tile(during(0, 16) > 0, 3)
    assert learnt_need_kw(meter, blocked, 4, is_boiler=True) == pytest.approx(during(28, 80, 32 / 52, 16 / 44))
    assert learnt_need_kw(meter[96:], blocked[96:], 4, is_boiler=True) is None
    assert learnt_need_kw(meter, blocked & False, 4, is_boiler=True) is None
    assert learnt_need_kw(meter - np.tile(during(40, 44), 3), blocked, 4, is_boiler=True) is None
