"""Looking after a validator: its status, backup, restore, and giving back the space of pruned blocks.

A backup holds no key and no signing state. A key that was restored beside an older state, or on a second host, would
sign a block that conflicts with one that it has signed.
"""

import json
import shutil
import subprocess
import tempfile
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from allmend_chain.client import Gateway
from allmend_chain.engine.build import find_engine
from allmend_chain.errors import AllmendError, InputError, Unreachable
from allmend_chain.genesis import Genesis
from allmend_chain.state_pb2 import ValidatorList
from allmend_chain.store import Store
from allmend_node.common import folders
from allmend_node.common.documents import Kind
from allmend_node.validator.descriptor import validator_id
from allmend_node.validator.health import Health
from allmend_node.validator.home import ValidatorHome, local_url

KIND = Kind("allmend-validator-backup", "a validator's backup")
_DATABASES = tuple(f"engine/data/{name}.db" for name in ("blockstore", "state", "evidence", "tx_index"))
_SAVED = ("state.sqlite", *_DATABASES)
# These belong to the data that a restore replaces. The consensus log stays with the key: it holds the votes of an
# unfinished block, which the key would refuse to sign again.
_STALE = ("state.sqlite-wal", "state.sqlite-shm", "snapshots")
_GENESIS = "genesis.json"


def status(home: ValidatorHome) -> dict[str, object]:
    """It is `healthy` unless something stops this node, or soon will. `attention` has those and lesser things."""
    settings = home.settings()
    if not home.is_running:
        raise Unreachable(f"no validator is running in {home.path}")
    with closing(Gateway(local_url(settings.gateway_listen), timeout=30)) as gateway:
        health, validators = Health.fetch(gateway), gateway.query("/validators", ValidatorList).validators
        found = gateway.status() if health.engine_answers else None
    key = home.engine.validator_key
    return {
        "id": validator_id(key),
        "genesis_hash": home.genesis().hash,
        "height": found and found.height,
        "app_hash": found and found.app_hash.hex(),
        "block_time": found and found.block_time,
        "catching_up": found and found.catching_up,
        "earliest_height": found and found.earliest_height,
        "power": sum(entry.power for entry in validators if entry.public_key == key),
        "last_signed": last_signed(home),
        "peers": health.peers,
        "missing_peers": [peer for peer in settings.peers if peer.partition("@")[0] in health.missing_peers],
        "halted": health.halted,
        "engine_restarts": health.engine_restarts,
        "disk_free_bytes": health.disk_free_bytes,
        "validators": health.signers(),
        "double_signing": [asdict(evidence) for evidence in health.double_signing],
        "healthy": not any(health.problems()),
        "attention": list(health.concerns()),
    }


def back_up(home: ValidatorHome, archive: Path) -> int:
    """Returns the height of its last block."""
    genesis_hash = home.genesis().hash
    folders.require_outside(archive, home.path)
    if archive.exists() and _backed_up_chain(archive) != genesis_hash:
        raise InputError(f"{archive} is another community's backup, so it is not overwritten")
    with home.locked():
        if not home.store_file.exists():
            raise InputError(f"{home.path} has no blocks yet")
        # Closing the store also folds its journal into it.
        with closing(Store(home.store_file)) as store:
            height = store.height
        files = [home.store_file, *(path for name in _DATABASES for path in folders.files_below(home.path / name))]
        entries = [(path.relative_to(home.path).as_posix(), path) for path in files]
        manifest = {"genesis_hash": genesis_hash, "height": height}
        folders.pack(archive, KIND, manifest, [(_GENESIS, home.engine.genesis_file), *entries])
    return height


def restore(home: ValidatorHome, archive: Path) -> tuple[int, Path | None]:
    """Replace the blocks and the state. Returns their height, and where the former ones are now.

    The folder keeps its own key and the note of what that key has signed, so the engine signs no height twice.
    """
    home.settings()
    genesis_hash = _backed_up_chain(archive)
    if home.engine.genesis_file.exists() and home.genesis().hash != genesis_hash:
        raise InputError(f"{archive} is another community's backup")
    last_signed(home)
    with home.locked(), tempfile.TemporaryDirectory(prefix="restoring-", dir=home.path) as name:
        unpacked = ValidatorHome(Path(name))
        folders.unpack(archive, KIND, unpacked.path)
        genesis = Genesis.load(unpacked.path / _GENESIS)
        with closing(Store(unpacked.store_file)) as store:
            height = store.height
        if genesis.hash != genesis_hash:
            raise InputError(f"{archive} is damaged")
        former = [name for name in (*_SAVED, *_STALE) if (home.path / name).exists()]
        aside = Path(tempfile.mkdtemp(prefix="replaced-", dir=home.path)) if former else None
        for name in former:
            shutil.move(home.path / name, f"{aside}/{Path(name).name}")
        for name in _SAVED:
            if (unpacked.path / name).exists():
                shutil.move(unpacked.path / name, home.path / name)
        genesis.save(home.engine.genesis_file)
    return height, aside


def last_signed(home: ValidatorHome) -> int:
    """The last height at which this folder's key has voted."""
    path = home.engine.path / "data" / "priv_validator_state.json"
    try:
        return int(json.loads(path.read_bytes())["height"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is missing or damaged, so this key must not sign again: "
            "restore into a new folder from `allmend validator init`"
        ) from None


def compact(home: ValidatorHome) -> tuple[int, int]:
    """Returns the bytes of the engine's data, before and after."""
    home.genesis()
    engine, data = find_engine(), home.engine.path / "data"

    def size() -> int:
        return sum(path.stat().st_size for path in folders.files_below(data))

    with home.locked() as lock:
        before = size()
        home.engine.trim_log()
        command: list[str | Path] = [engine, "experimental-compact-goleveldb", "--home", home.engine.path]
        # It may end before it has deleted the files that it has replaced. Opening the data again does that.
        for _ in range(2):
            done = subprocess.run(command, capture_output=True, text=True, pass_fds=[lock])
            # It logs a failure and still ends with 0.
            if done.returncode or "failed" in done.stdout:
                said = (done.stdout + done.stderr).strip()
                raise AllmendError(f"the engine could not compact its data: {said:.300}")
        return before, size()


def _backed_up_chain(archive: Path) -> str:
    with folders.manifest_of(archive, KIND) as manifest:
        return str(manifest["genesis_hash"])
