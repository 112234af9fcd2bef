"""Copies the compiled contracts from Brownie's build into the package, with their sources.

With --check, fails if they differ.
"""

import argparse
import json
import posixpath
import re
import sys
from pathlib import Path

from allmend_apps.contracts.artifacts import DEPLOYED, FOLDER, FORMAT, NAMES, SOURCES
from allmend_apps.contracts.origin import fingerprint

ROOT = Path(__file__).resolve().parents[1]
BUILD = ROOT / "build" / "contracts"
LIBRARIES = {"@openzeppelin/": "node_modules/@openzeppelin/"}
# As in brownie-config.yaml.
SETTINGS = {"evmVersion": "cancun", "optimizer": {"enabled": True, "runs": 200}}
# This hash covers comments and the remappings that Brownie adds for the packages in a user's home folder.
METADATA_HASH = re.compile(r"(?<=a264697066735822)[0-9a-f]{68}(?=64736f6c63)")


def render(name: str) -> str:
    built = json.loads((BUILD / f"{name}.json").read_bytes())
    # One ABI entry a line keeps the files small and their diffs readable.
    entries = ",\n".join(f"    {json.dumps(entry, sort_keys=True)}" for entry in built["abi"])
    bytecode = f',\n  "bytecode": "0x{built["bytecode"]}"' if name in DEPLOYED else ""
    known = json.dumps(fingerprint(bytes.fromhex(built["deployedBytecode"])))
    return f'{{\n  "format": {FORMAT},\n  "abi": [\n{entries}\n  ],\n  "fingerprint": {known}{bytecode}\n}}\n'


def render_sources() -> str:
    """Our contracts and all that they import."""
    sources: dict[str, list[str]] = {}
    pending = [path.relative_to(ROOT).as_posix() for path in ROOT.glob("contracts/*/*.sol") if path.stem in NAMES]
    for path in pending:
        if path not in sources:
            text = (ROOT / path).read_text()
            sources[path] = text.split("\n")
            for name in re.findall(r'^import [^;]*?"(.+?)";', text, re.MULTILINE):
                library = next((name.replace(*pair) for pair in LIBRARIES.items() if name.startswith(pair[0])), None)
                pending.append(library or posixpath.normpath(posixpath.join(posixpath.dirname(path), name)))
    settings = SETTINGS | {"remappings": ["=".join(pair) for pair in LIBRARIES.items()]}
    return (
        json.dumps({"language": "Solidity", "settings": settings, "sources": sources}, indent=0, sort_keys=True) + "\n"
    )


def stale(folder: Path) -> list[Path]:
    def is_current(path: Path) -> bool:
        if not path.exists() or path.stem not in NAMES:
            return False
        return METADATA_HASH.sub("", path.read_text()) == METADATA_HASH.sub("", render(path.stem))

    paths = {*folder.glob("*.json"), *(folder / f"{name}.json" for name in NAMES)}
    found = [path for path in paths if not is_current(path)]
    sources = folder / SOURCES.relative_to(FOLDER)
    return sorted(found if sources.exists() and sources.read_text() == render_sources() else [*found, sources])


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
    SOURCES.parent.mkdir(exist_ok=True)
    SOURCES.write_text(render_sources())


if __name__ == "__main__":
    main()
