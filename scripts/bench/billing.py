"""Time `allmend bill` on a year of synthetic meters, and on a tenth of them."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from array import array
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

from allmend_apps.calendar import day_number
from allmend_node.billing.plan import calendar_for
from allmend_node.common.zones import DEFAULT_ZONE, find_zone
from allmend_node.readings.curves import Curve
from allmend_node.readings.synthetic import synthetic_curves
from allmend_node.readings.tidy import tidy_csv

YEAR = range(day_number(date(2025, 1, 1)), day_number(date(2026, 1, 1)))
WITHOUT_ENGINE = "import sys; sys.modules['polars'] = None; "
COMMAND = "import sys; from allmend_node.cli import main; sys.exit(main())"


def write_tidy(folder: Path, curves: dict[str, Curve]) -> None:
    with (folder / "readings.csv").open("w") as file:
        file.writelines(tidy_csv(curves, DEFAULT_ZONE))


def write_gappy(folder: Path, curves: dict[str, Curve]) -> None:
    """Each meter loses another day."""
    for number, (meter, curve) in enumerate(curves.items()):
        imports, exports, lost = curve.imports[:], curve.exports[:], slice(96 * (number + 1), 96 * (number + 2))
        imports[lost] = exports[lost] = array("q", [-1]) * 96
        curves[meter] = replace(curve, imports=imports, exports=exports)
    with (folder / "readings.csv").open("w") as file:
        for text in tidy_csv(curves, DEFAULT_ZONE):
            file.writelines(line for line in text.splitlines(keepends=True) if not line.endswith(",,\n"))


def write_portal(folder: Path, curves: dict[str, Curve]) -> None:
    """A file a meter, in local time with decimal commas."""
    zone = find_zone(DEFAULT_ZONE)
    stamps = [f"{datetime.fromtimestamp(slot, zone):%d.%m.%Y %H:%M}" for slot in next(iter(curves.values())).slots]
    for meter, curve in curves.items():
        rows = zip(stamps, curve.imports, curve.exports, strict=True)
        numbers = (f"{stamp};{a // 1000},{a % 1000:03};{b // 1000},{b % 1000:03}\n" for stamp, a, b in rows)
        (folder / f"{meter}.csv").write_text("Beginn;Bezug (kWh);Einspeisung (kWh)\n" + "".join(numbers))


LAYOUTS = {"tidy": write_tidy, "gappy": write_gappy, "portal": write_portal}


def measure(folder: Path, engine: bool) -> str:
    code = COMMAND if engine else WITHOUT_ENGINE + COMMAND
    started = time.perf_counter()
    command = [sys.executable, "-c", code, "bill", str(folder / "in"), "--out", str(folder / "out")]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("allmend bill failed")
    cpu = usage.ru_utime + usage.ru_stime
    return f"{time.perf_counter() - started:5.1f} s wall, {cpu:5.1f} s CPU, {usage.ru_maxrss / 1024:4.0f} MiB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=200)
    parser.add_argument("--layout", choices=LAYOUTS, default="tidy")
    parser.add_argument("--no-engine", action="store_true", help="as in an install without the billing extra")
    flags = parser.parse_args()
    for meters in (max(flags.meters // 10, 1), flags.meters):
        with tempfile.TemporaryDirectory() as name:
            (Path(name) / "in").mkdir()
            LAYOUTS[flags.layout](Path(name) / "in", synthetic_curves(meters, calendar_for(DEFAULT_ZONE, YEAR), YEAR))
            print(f"{meters:4} meters, {meters * len(YEAR) * 96:8} rows: {measure(Path(name), not flags.no_engine)}")


if __name__ == "__main__":
    main()
