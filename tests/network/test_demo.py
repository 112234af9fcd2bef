import json
import os
import signal
import subprocess
import sys
import time
from collections import defaultdict
from decimal import Decimal
from pathlib import Path

import psutil
import pytest

from tests.support.cli import ALLMEND, allmend
from tests.support.files import rows
from tests.support.reference import exact_bills

pytestmark = pytest.mark.e2e
ROOT = Path(__file__).parents[2]


def check_demo(readings, day, out, *flags):
    """Run the demo and the offline bill on one day of a tidy CSV. Returns the demo's summary."""
    summary = json.loads(allmend("demo", "--readings", readings, "--start", day, "--out", out, "--json", *flags).stdout)
    allmend("bill", readings, "--from", day, "--to", day, "--out", out / "offline")
    for name in ("bills.csv", "tallies.csv"):
        assert (out / name).read_text() == (out / "offline" / name).read_text()
    return summary


def check_against_the_file(readings, day, out):
    slots = defaultdict(dict)
    for row in rows(readings):
        if row["timestamp"].startswith(day):
            slots[row["timestamp"]][row["meter"]] = int(row["import_wh"]), int(row["export_wh"])
    totals = {stamp: tuple(map(sum, zip(*meters.values(), strict=True))) for stamp, meters in slots.items()}
    assert {r["timestamp"]: (int(r["import_wh"]), int(r["export_wh"])) for r in rows(out / "tallies.csv")} == totals
    bills = {r["meter"]: (100 * Decimal(r["amount"]), 100 * Decimal(r["grid_amount"])) for r in rows(out / "bills.csv")}
    assert bills == exact_bills(slots.values())


@pytest.mark.parametrize(
    ("name", "day", "slots"), [("2019-06.csv", "2019-06-01", 96), ("2019-10-21_dst-week.csv", "2019-10-27", 100)]
)
def test_a_real_day_matches_the_file_the_offline_bill_and_exact_fractions(samples, tmp_path, name, day, slots):
    summary = check_demo(samples / "community" / name, day, tmp_path, "--validators", 1)
    assert (summary["tallies"], summary["bills"], summary["synthetic"]) == (slots, 20, False)
    check_against_the_file(samples / "community" / name, day, tmp_path)


def test_gaps_half_readings_wide_readings_and_a_repeated_hour_match_the_offline_bill(tmp_path):
    lines = ["timestamp,meter,import_wh,export_wh"]
    for index, stamp in enumerate(
        f"2024-10-27T02:{m:02}:00+0{offset}:00" for offset in (2, 1) for m in (0, 15, 30, 45)
    ):
        energy = {"a": f"{900 + index},0", "b": f"0,{70_000 * index}", "=c": f"{3000 * index},", "d": "17,4"}
        absent = {3: ["a"], 5: ["a", "d"]}.get(index, [])
        lines += [f"{stamp},{meter},{pair}" for meter, pair in energy.items() if meter not in absent]
    (tmp_path / "readings.csv").write_text("\n".join(lines))
    summary = check_demo(tmp_path / "readings.csv", "2024-10-27", tmp_path, "--validators", 1, "--private")
    assert (summary["tallies"], summary["void_rounds"], summary["bills"]) == (7, 93, 4)
    assert sorted(int(row["gaps"]) for row in rows(tmp_path / "bills.csv")) == [92, 92, 93, 94]


def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path):
    uv, python = Path(sys.executable).with_name("uv"), tmp_path / "env" / "bin" / "python"
    subprocess.run([uv, "build", "--quiet", "--wheel", "--out-dir", tmp_path, ROOT], check=True)
    subprocess.run([uv, "venv", "--quiet", "--python", sys.executable, tmp_path / "env"], check=True)
    install = [uv, "pip", "install", "--quiet", "--python", python, "--constraints", ROOT / "requirements.lock"]
    subprocess.run([*install, *tmp_path.glob("*.whl")], check=True)
    command = python.with_name("allmend")

    demo = [command, "demo", "--meters", "3", "--validators", "2", "--out", "out"]
    printed = subprocess.run(demo, cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True).stdout

    assert "3 synthetic meters" in printed and "was offline" in printed
    assert [int(row["late"]) for row in rows(tmp_path / "out" / "tallies.csv")] == [0] * 40 + [1] * 24 + [0] * 32
    assert "synthetic" in (tmp_path / "out" / "report.html").read_text().lower()
    audit = subprocess.run([command, "audit", "out/record", "--json"], cwd=tmp_path, check=True, stdout=subprocess.PIPE)
    assert {"ok": True, "tallies": 96, "bills": 3}.items() <= json.loads(audit.stdout).items()


@pytest.mark.parametrize("ending", ["ctrl-c", "validator dies", "killed"])
def test_the_demo_stops_every_process_it_started(tmp_path, ending):
    command = [*ALLMEND, "demo", "--validators", "2", "--out", tmp_path / "out"]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, env=os.environ | {"TMPDIR": str(tmp_path)}
    ) as demo:
        try:
            parent, give_up = psutil.Process(demo.pid), time.monotonic() + 300
            while not list(tmp_path.glob("allmend-demo-*/meter-0")):
                assert demo.poll() is None and time.monotonic() < give_up
                time.sleep(0.1)
            children = parent.children(recursive=True)
            assert len(children) == 4
            victim = parent.children()[-1] if ending == "validator dies" else parent
            victim.send_signal(signal.SIGINT if ending == "ctrl-c" else signal.SIGKILL)
            errors = demo.communicate(timeout=120)[1]
        finally:
            demo.kill()
    give_up = time.monotonic() + 60
    while any(is_alive(child) for child in children):
        assert time.monotonic() < give_up
        time.sleep(0.1)
    assert demo.returncode == {"ctrl-c": 130, "validator dies": 1, "killed": -9}[ending]
    assert "Traceback" not in errors
    assert ending == "killed" or not list(tmp_path.glob("allmend-demo-*"))


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--meters", "2"], "needs 3 meters"),
        (["--days", "0"], "--days"),
        (["--offline", "house01"], "METER=START/END"),
        (["--offline", "nobody=2025-06-21/2025-06-22"], "'nobody'"),
        (["--offline", "house01=2025-06-21T10:00/2025-06-21T09:00"], "must end after"),
        (["--offline", "house01=2025-07-01/2025-07-02"], "outside the demo"),
        (["--start", "2190-01-01"], "days that have ended"),
        (["--readings", "missing.csv"], "missing.csv"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, flags, cause):
    (line,) = allmend("demo", "--out", tmp_path, *flags, expect=2).stderr.splitlines()
    assert cause in line
