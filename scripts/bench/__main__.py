"""Measure Allmend beside its first release, and print a Markdown table: python -m scripts.bench [PART ...]"""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

import psutil

from scripts.bench.common import Row

# Each part is a function in the module named beside it.
PARTS = {
    "decode": "proofs",
    "verify": "proofs",
    "throughput": "throughput",
    "pace": "rounds",
    "idle": "rounds",
    "growth": "rounds",
    "crowd": "rounds",
    "waiting": "waiting",
    "traffic": "waiting",
    "age": "age",
    "demo": "commands",
    "commands": "commands",
}
COMPARED = {"verify", "throughput", "pace", "idle", "growth", "demo"}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.bench", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: all of {', '.join(PARTS)}")
    parser.add_argument("--alone", action="store_true", help="leave out the release, which comes from git's history")
    parser.add_argument("--json", action="store_true", help="print the rows as JSON, without the release")
    options = parser.parse_args()
    names = options.parts or list(PARTS)
    for name in set(names) - PARTS.keys():
        parser.error(f"no part is called {name}")
    if options.json:
        print(json.dumps([asdict(row) for name in names for row in _rows(name)]))
        return
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(
        f"{model[1] if model else platform.machine()}, {len(os.sched_getaffinity(0))} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()}, Python {platform.python_version()}; "
        f"load {os.getloadavg()[0]:.1f} at the start.\n"
    )
    print("| measure | result | the release | target | met | method |\n|---|---|---|---|---|---|")
    for name in names:
        released = _released_rows(name) if name in COMPARED and not options.alone else {}
        for row in _rows(name):
            before = released.get(row.measure)
            met = "yes" if row.met else "**no**"
            if row.met and row.share:
                met = "?" if before is None else "yes" if row.figure <= row.share * before.figure else "**no**"
            cells = row.measure, row.result, before.result if before else "", row.target, met, row.method
            print(f"| {' | '.join(cells)} |", flush=True)


def _rows(name: str) -> Iterator[Row]:
    rows: Iterator[Row] = getattr(import_module(f"scripts.bench.{PARTS[name]}"), name)()
    return rows


def _released_rows(name: str) -> dict[str, Row]:
    """The same benchmark, on the release's packages."""
    from tests.support.release import ROOT, released_environment

    command = [sys.executable, "-m", "scripts.bench", "--json", name]
    done = subprocess.run(command, env=released_environment(), cwd=ROOT, stdout=subprocess.PIPE, check=True)
    return {row["measure"]: Row(**row) for row in json.loads(done.stdout)}


if __name__ == "__main__":
    main()
