"""The demo, the audit and --help, timed as a user runs them."""

import contextlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import psutil

from allmend_node.cli import command_names
from scripts.bench.common import IS_RELEASE, MB, Row, family, median_seconds

ALLMEND = [sys.executable, "-m", "allmend_node"]


class Run(NamedTuple):
    seconds: float
    cores: float
    peak_mb: float
    output: bytes


def demo() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        # The release's demo has no outage.
        run = _run("demo", "--private", "--out", folder, *([] if IS_RELEASE else ["--no-outage"]))
    cpu, method = run.seconds * run.cores, "All its processes: 4 validators, 20 agents and the audit, for one day."
    yield Row("CPU time of a private demo", f"{cpu:.0f} s", "0.7 of the release's", True, method, cpu, 0.7)


def commands() -> Iterator[Row]:
    main, slowest = _help_seconds(), max(map(_help_seconds, command_names()))
    result = f"{main:.2f} s; {slowest:.2f} s for the slowest command's"
    yield Row("`allmend --help`", result, "0.3 s", max(main, slowest) < 0.3, "")
    with tempfile.TemporaryDirectory() as folder:
        usual = _run("demo", "--out", folder)
        yield Row("the default demo", f"{usual.seconds:.0f} s", "180 s", usual.seconds <= 180, "Once it is set up.")
        day = _run("audit", "--json", f"{folder}/record")
        given = os.environ.get("ALLMEND_BENCH_RECORD")
        if not given:
            _run("demo", "--out", folder, "--days", "3", "--validators", "1", "--private")
        longer = _run("audit", "--json", given or str(Path(folder, "record")))
    days = json.loads(longer.output)["tallies"] / 96
    result = f"{longer.seconds:.0f} s on {longer.cores:.1f} cores; "
    result += f"{longer.peak_mb:.0f} MB, and {day.peak_mb:.0f} MB for one day"
    method = (
        "Memory is the peak over all its processes. A month's record takes half an hour to make, so the default is "
        "3 days; `ALLMEND_BENCH_RECORD` names one from `allmend demo --days 30 --validators 1 --private`."
    )
    met = longer.cores >= 0.8 * len(os.sched_getaffinity(0)) and longer.peak_mb <= 1.25 * day.peak_mb
    yield Row(f"audit of {days:.0f} days, 20 meters", result, "every core; flat memory", met, method)


def _help_seconds(*command: str) -> float:
    return median_seconds(lambda: subprocess.run([*ALLMEND, *command, "--help"], capture_output=True, check=True), 9)


def _run(*arguments: str) -> Run:
    start, cpu, peak = time.perf_counter(), _children_cpu(), 0
    with subprocess.Popen([*ALLMEND, *arguments], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(member.memory_info().rss for member in family(process.pid)))
            time.sleep(0.25)
        output = process.communicate()[0]
    assert process.returncode == 0, arguments
    seconds = time.perf_counter() - start
    return Run(seconds, (_children_cpu() - cpu) / seconds, peak / MB, output)


def _children_cpu() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
