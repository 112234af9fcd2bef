"""Finds the engine, or builds it from the pinned Go module."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from allmend_chain.errors import InputError

VERSION = "0.38.25"
_PACKAGE = "github.com/cometbft/cometbft/cmd/cometbft"


def find_engine() -> Path:
    """The engine named by ALLMEND_COMETBFT, else the right version on PATH, else the one in the user's cache."""
    named = os.environ.get("ALLMEND_COMETBFT")
    if named:
        if _version(named) != VERSION:
            raise InputError(f"ALLMEND_COMETBFT names {named}, which is not CometBFT {VERSION}")
        return Path(shutil.which(named) or named).absolute()
    on_path = shutil.which("cometbft")
    if on_path and _version(on_path) == VERSION:
        return Path(on_path).absolute()
    return go_tool(Path(__file__).parent, _PACKAGE, f"CometBFT {VERSION}")


def go_tool(module: Path, package: str, title: str) -> Path:
    """Build `package` once, as pinned by the go.mod and go.sum in `module`, and keep it in the user's cache."""
    pins = {name: (module / name).read_bytes() for name in ("go.mod", "go.sum")}
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "allmend"
    binary = cache / f"{package.rpartition('/')[2]}-{hashlib.sha256(pins['go.mod']).hexdigest()[:12]}"
    if binary.exists():
        return binary
    go = shutil.which("go")
    if not go:
        raise InputError(f"{title} is not installed: install Go 1.24 or later, and it is built on the next run")
    cache.mkdir(parents=True, exist_ok=True)
    with binary.with_suffix(".lock").open("w") as lock, tempfile.TemporaryDirectory(dir=cache) as folder:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if binary.exists():
            return binary
        print(f"Building {title} into {cache}. This takes a minute or two, once.", file=sys.stderr)
        for name, content in pins.items():
            Path(folder, name).write_bytes(content)
        built = subprocess.run(
            [go, "build", "-trimpath", "-buildvcs=false", "-ldflags=-s -w", "-o", "tool", package],
            cwd=folder,
            env=os.environ | {"CGO_ENABLED": "0", "GOTOOLCHAIN": "local", "GOWORK": "off"},
            capture_output=True,
            text=True,
        )
        if built.returncode:
            raise InputError(f"Go could not build {title}: {built.stderr.strip().rpartition(chr(10))[2]}")
        Path(folder, "tool").rename(binary)
    return binary


def _version(program: str) -> str | None:
    try:
        printed = subprocess.run([program, "version"], capture_output=True, text=True, timeout=30).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    return printed.strip().partition("+")[0]
