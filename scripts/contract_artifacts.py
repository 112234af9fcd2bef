"""Copies the compiled contracts from Brownie's build into the package. With --check, fails if they differ."""

import argparse
import json
import re
import sys
from pathlib import Path

from allmend_apps.contracts.artifacts import DEPLOYED, FOLDER, FORMAT, NAMES

BUILD = Path(__file__).resolve().parents[1] / "build" / "contracts"
# This hash covers comments and the remappings that Brownie adds for the packages in a user's home folder.
METADATA_HASH = re.compile(r"(?<=a264697066735822)[0-9a-f]{68}(?=64736f6c63)")


def render(name: str) -> str:
    built = json.loads((BUILD / f"{name}.json").read_bytes())
    # One ABI entry a line keeps the files small and their diffs readable.
    entries = ",\n".join(f"    {json.dumps(entry, sort_keys=True)}" for entry in built["abi"])
    bytecode = f',\n  "bytecode": "0x{built["bytecode"]}"' if name in DEPLOYED else ""
    return f'{{\n  "format": {FORMAT},\n  "abi": [\n{entries}\n  ]{bytecode}\n}}\n'


def stale(folder: Path) -> list[Path]:
    def is_current(path: Path) -> bool:
        if not path.exists() or path.stem not in NAMES:
            return False
        return METADATA_HASH.sub("", path.read_text()) == METADATA_HASH.sub("", render(path.stem))

    paths = {*folder.glob("*.json"), *(folder / f"{name}.json" for name in NAMES)}
    return sorted(path for path in paths if not is_current(path))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="write nothing")
    if parser.parse_args().check:
        if paths := stale(FOLDER):
            sys.exit(f"stale contract artifacts: {', '.join(path.name for path in paths)}. Run `make artifacts`.")
        return
    for path in FOLDER.glob("*.json"):
        path.unlink()
    for name in NAMES:
        (FOLDER / f"{name}.json").write_text(render(name))


if __name__ == "__main__":
    main()
