"""Builds a wheel for each 64-bit Linux, with the engine inside, so that a validator needs no Go."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from allmend_chain.engine.build import BUNDLED, engine_for, engine_licences

ROOT = Path(__file__).parents[1]
# Python's name of each processor, and Go's.
MACHINES = {"x86_64": "amd64", "aarch64": "arm64"}


def build_wheel(machine: str, out: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(engine_for(MACHINES[machine]), Path(folder, BUNDLED.name))
        Path(folder, "LICENSES.txt").write_text(engine_licences(), "utf-8")
        subprocess.run(
            [sys.executable, "-m", "uv", "build", "--quiet", "--wheel", "--out-dir", out, ROOT],
            env=os.environ | {"ALLMEND_WHEEL_ENGINE": folder, "ALLMEND_WHEEL_MACHINE": machine},
            check=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--machine", action="append", choices=MACHINES, help="default: all")
    parser.add_argument("--out", type=Path, default=ROOT / "dist", metavar="DIR")
    flags = parser.parse_args()
    for machine in flags.machine or MACHINES:
        build_wheel(machine, flags.out)
        print(*flags.out.glob(f"*_{machine}.whl"), sep="\n")


if __name__ == "__main__":
    main()
