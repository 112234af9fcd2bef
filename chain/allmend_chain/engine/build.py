"""Finds the engine, or builds it from the pinned Go module."""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from allmend_chain.errors import InputError

VERSION = "0.38.25"
_PACKAGE = "github.com/cometbft/cometbft/cmd/cometbft"
_MODULE = Path(__file__).parent
# Only the wheels of `make dist` have it.
BUNDLED = _MODULE / "bin" / "cometbft"
_GO_SETTINGS = {"CGO_ENABLED": "0", "GOTOOLCHAIN": "local", "GOWORK": "off"}
_LICENCE = re.compile("licen[cs]e|copying|notice|patents", re.IGNORECASE)


def find_engine() -> Path:
    """The engine named by ALLMEND_COMETBFT, else the wheel's, else the right version on PATH, else the cache's."""
    named = os.environ.get("ALLMEND_COMETBFT")
    if named:
        if _version(named) != VERSION:
            raise InputError(f"ALLMEND_COMETBFT names {named}, which is not CometBFT {VERSION}")
        return Path(shutil.which(named) or named).absolute()
    if BUNDLED.exists():
        if _version(str(BUNDLED)) != VERSION:
            raise InputError(f"{BUNDLED} does not run here: install the wheel again, on a disk that allows programs")
        return BUNDLED
    on_path = shutil.which("cometbft")
    if on_path and _version(on_path) == VERSION:
        return Path(on_path).absolute()
    return go_tool(_MODULE, _PACKAGE, f"CometBFT {VERSION}")


def engine_for(processor: str) -> Path:
    """The engine for Linux on that processor, as Go names it."""
    return go_tool(_MODULE, _PACKAGE, f"CometBFT {VERSION} for {processor}", processor)


def engine_licences() -> str:
    """The licences and notices of all that is linked into the engine, which must go wherever it goes."""

    def ask_go(*arguments: str) -> list[str]:
        environment = os.environ | _GO_SETTINGS | {"GOOS": "linux"}
        return subprocess.check_output(["go", *arguments], cwd=_MODULE, env=environment, text=True).splitlines()

    listed = ask_go("list", "-deps", "-f", "{{with .Module}}{{.Path}} {{.Dir}}{{end}}", _PACKAGE)
    folders = {name: Path(folder) for name, _, folder in (line.partition(" ") for line in sorted(listed) if line)}
    # Go's own licence is that of its golang.org/x modules, and not every installation has a copy.
    folders["Go"] = folders["golang.org/x/sys"]
    parts = []
    for name, folder in folders.items():
        files = sorted(path for path in folder.iterdir() if path.is_file() and _LICENCE.match(path.name))
        if not files:
            raise InputError(f"{name} has no licence file, so the engine cannot be passed on")
        parts += [f"===== {name}: {path.name} =====\n\n{path.read_text('utf-8', 'replace')}\n" for path in files]
    return "".join(parts)


def go_tool(module: Path, package: str, title: str, processor: str = "") -> Path:
    """Build `package` once, as pinned by the go.mod and go.sum in `module`, and keep it in the user's cache."""
    pins = {name: (module / name).read_bytes() for name in ("go.mod", "go.sum")}
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "allmend"
    target = {"GOOS": "linux", "GOARCH": processor} if processor else {}
    pin = hashlib.sha256(pins["go.mod"]).hexdigest()[:12]
    binary = cache / "-".join([package.rpartition("/")[2], pin, *target.values()])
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
            env=os.environ | _GO_SETTINGS | target,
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
