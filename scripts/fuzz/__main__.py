"""Fuzz one parser with atheris (`pip install atheris`): python -m scripts.fuzz NAME [--seconds N] [--corpus DIR]"""

import argparse
import hashlib
import importlib
import sys
from pathlib import Path

from scripts.fuzz import Target


def main() -> None:
    atheris = importlib.import_module("atheris")
    targets: dict[str, Target] = {}
    with atheris.instrument_imports(include=["allmend_chain", "allmend_apps", "allmend_node"]):
        for path in Path(__file__).parent.glob("[a-z]*.py"):
            targets |= importlib.import_module(f"scripts.fuzz.{path.stem}").TARGETS
    parser = argparse.ArgumentParser(prog="python -m scripts.fuzz", description=__doc__)
    parser.add_argument("name", choices=targets)
    parser.add_argument("--seconds", type=int, default=180, help="default: 180")
    parser.add_argument("--corpus", type=Path, help="keeps inputs and findings; default: out/fuzz/NAME")
    options = parser.parse_args()
    run, seeds = targets[options.name]
    corpus = options.corpus or Path("out", "fuzz", options.name)
    corpus.mkdir(parents=True, exist_ok=True)
    for seed in seeds():
        (corpus / hashlib.sha256(seed).hexdigest()[:16]).write_bytes(seed)
    flags = [f"-max_total_time={options.seconds}", "-timeout=20", f"-artifact_prefix={corpus}-"]
    atheris.Setup([sys.argv[0], *flags, str(corpus)], run)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
