"""Time `allmend bill` on a year of synthetic meters, and on a tenth of them, beside the release."""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
import time
from array import array
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from itertools import count
from pathlib import Path
from typing import NamedTuple

import psutil

from allmend_apps.calendar import day_number
from allmend_node.billing.plan import calendar_for
from allmend_node.common.zones import DEFAULT_ZONE, find_zone
from allmend_node.readings.curves import Curve
from allmend_node.readings.synthetic import synthetic_curves
from allmend_node.readings.tidy import tidy_csv
from scripts.bench.common import family
from tests.support.release import released_environment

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


class Run(NamedTuple):
    wall: float
    cpu: float
    memory: int  # bytes

    def __str__(self) -> str:
        return f"{self.wall:5.1f} s wall, {self.cpu:5.1f} s CPU, {self.memory / 2**20:4.0f} MiB"


def measure(readings: Path, out: Path, engine: bool, environment: Mapping[str, str]) -> Run:
    """The memory is the peak of all its processes together, with shared pages counted once."""
    code = COMMAND if engine else WITHOUT_ENGINE + COMMAND
    command = [sys.executable, "-P", "-c", code, "bill", str(readings), "--out", str(out)]
    started, memory = time.perf_counter(), 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment) as process:
        for tick in count():
            ended, status, usage = os.wait4(process.pid, os.WNOHANG)
            if ended:
                break
            with suppress(psutil.Error):
                if tick % 25 == 0 and len(processes := family(process.pid)) > 1:
                    memory = max(memory, sum(each.memory_full_info().pss for each in processes))
            time.sleep(0.02)
    if status:
        sys.exit(f"this failed: {shlex.join(command)}")
    return Run(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, max(memory, usage.ru_maxrss * 1024))


def compare(folder: Path, engine: bool, repeats: int) -> None:
    """The two take turns, so that a busy spell slows both."""
    sides = {"release": released_environment(), "now": dict(os.environ)}
    runs: dict[str, list[Run]] = {side: [] for side in sides}
    for side in [*sides] * repeats:
        runs[side].append(measure(folder / "in", folder / side, engine, sides[side]))
    if len({(folder / side / "bills.csv").read_bytes() for side in sides}) > 1:
        sys.exit("the bills differ from the release's")
    medians = {side: sorted(own)[repeats // 2] for side, own in runs.items()}
    for side, run in medians.items():
        print(f"  {side:8}{run}")
    print(f"  {medians['now'].wall / medians['release'].wall:.2f} of the release's time, for the same bills")


def write(folder: Path, layout: str, meters: int) -> None:
    folder.mkdir()
    LAYOUTS[layout](folder, synthetic_curves(meters, calendar_for(DEFAULT_ZONE, YEAR), YEAR))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=200)
    parser.add_argument("--layout", choices=LAYOUTS, default="tidy")
    parser.add_argument("--no-engine", action="store_true", help="as in an install without the billing extra")
    parser.add_argument("--repeats", type=int, default=3, help="the run with the median time is shown")
    flags = parser.parse_args()
    for meters in (max(flags.meters // 10, 1), flags.meters):
        with tempfile.TemporaryDirectory() as name:
            # In a process of its own, since a child's peak memory starts at its parent's.
            with ProcessPoolExecutor(1) as writer:
                writer.submit(write, Path(name) / "in", flags.layout, meters).result()
            print(f"{meters} meters, {meters * len(YEAR) * 96} rows", flush=True)
            compare(Path(name), not flags.no_engine, flags.repeats)


if __name__ == "__main__":
    main()
