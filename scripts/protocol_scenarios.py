"""Write the records in docs/protocol-scenarios, or print what each block of one writes."""

import argparse
from pathlib import Path

from tests.support.scenarios import SCENARIOS

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "protocol-scenarios"


def record_of(name: str) -> bytes:
    with SCENARIOS[name]() as chain:
        return bytes(chain.export().read_bytes())


def print_writes(name: str) -> None:
    with SCENARIOS[name]() as chain:
        for height, changes in enumerate(chain.writes, start=1):
            for key, _, value in changes:
                print(height, key, "deleted" if value is None else value.hex())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--writes", choices=SCENARIOS, help="print height, key and value in hex, and write no file")
    if chosen := parser.parse_args().writes:
        print_writes(chosen)
    else:
        FOLDER.mkdir(exist_ok=True)
        for each in SCENARIOS:
            (FOLDER / f"{each}.jsonl").write_bytes(record_of(each))
