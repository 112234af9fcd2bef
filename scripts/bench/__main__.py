"""Measure Allmend against its targets, and print a Markdown table: python -m scripts.bench [PART ...]"""

import argparse
import os
import platform
import re
from pathlib import Path

import psutil

from scripts.bench import age, commands, proofs, rounds, throughput, waiting

PARTS = {
    part.__name__: part
    for part in (
        proofs.decode,
        proofs.verify,
        throughput.throughput,
        rounds.pace,
        rounds.growth,
        waiting.waiting,
        waiting.traffic,
        age.age,
        commands.commands,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.bench", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: all of {', '.join(PARTS)}")
    names = parser.parse_args().parts or list(PARTS)
    for name in set(names) - PARTS.keys():
        parser.error(f"no part is called {name}")
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(
        f"{model[1] if model else platform.machine()}, {len(os.sched_getaffinity(0))} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()}, Python {platform.python_version()}; "
        f"load {os.getloadavg()[0]:.1f} at the start.\n"
    )
    print("| measure | result | target | met | method |\n|---|---|---|---|---|")
    for name in names:
        for row in PARTS[name]():
            print(
                f"| {row.measure} | {row.result} | {row.target} | {'yes' if row.met else '**no**'} | {row.method} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
