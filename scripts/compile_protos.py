"""Compile our .proto files to Python beside them, or into the folder given."""

import sys
from pathlib import Path

from grpc_tools import protoc  # type: ignore[import-untyped]

ROOTS = [Path(__file__).resolve().parents[1] / name for name in ("chain", "apps")]


def compile_protos(out: Path | None = None) -> None:
    includes = [f"-I{root}" for root in ROOTS]
    for root in ROOTS:
        sources = sorted(str(path) for path in root.rglob("*.proto"))
        outputs = [f"--python_out={out or root}", f"--pyi_out={out or root}"]
        if sources and protoc.main(["protoc", *includes, *outputs, *sources]):
            sys.exit(1)


if __name__ == "__main__":
    compile_protos(Path(sys.argv[1]) if len(sys.argv) > 1 else None)
