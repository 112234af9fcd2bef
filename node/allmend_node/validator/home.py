"""A validator's folder, and its settings in validator.toml."""

import re
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import tomlkit

from allmend_chain.engine.home import EngineHome, EngineSettings, StateSync
from allmend_chain.errors import InputError
from allmend_chain.files import write_file
from allmend_chain.genesis import Genesis
from allmend_node.common.lock import exclusive, is_held
from allmend_node.common.settings import FORMAT as FORMAT
from allmend_node.common.settings import Section

_HOST_PORT = r"(\[[0-9a-fA-F:]+\]|[A-Za-z0-9.-]+):([0-9]{1,5})"
_COMMENTS = {
    "gateway_listen": "For meters, members and auditors. All that it serves is public.",
    "p2p_listen": "For the other validators.",
    "rpc_listen": "The engine's own RPC, for CosmJS and for a node that joins by state sync.",
    "peers": "The other nodes, as id@host:port.",
    "block_pause_ms": "The pause after each block. A longer one makes fewer blocks and slower rounds.",
    "index_transactions": "CosmJS needs this to find a transaction. It doubles their cost on disk.",
    "retain_blocks": "Keep only this many blocks; 0 keeps all. One node must keep all, or there is no record.",
    "snapshot_interval": "Blocks between snapshots for joining nodes; 0 makes none.",
    "drop_billed_seals": "Saves disk on a node that prunes. It can then make no snapshots, and recover no meter.",
    "sync_rpc_servers": "To join by state sync: two nodes' RPC addresses, and a block that you trust.",
}


@dataclass(frozen=True)
class Settings:
    gateway_listen: str = "127.0.0.1:1317"
    p2p_listen: str = "127.0.0.1:26656"
    rpc_listen: str = "127.0.0.1:26657"
    peers: tuple[str, ...] = ()
    block_pause_ms: int = 700
    index_transactions: bool = False
    retain_blocks: int = 0
    snapshot_interval: int = 2000
    sync_rpc_servers: tuple[str, ...] = ()
    sync_height: int = 0
    sync_hash: str = ""
    drop_billed_seals: bool = False

    def __post_init__(self) -> None:
        for name in ("gateway_listen", "p2p_listen", "rpc_listen"):
            split_address(getattr(self, name), name)
        for peer in self.peers:
            check_peer(peer)
        if not 0 <= self.block_pause_ms <= 2000:
            raise InputError("block_pause_ms must be from 0 to 2000")
        if min(self.retain_blocks, self.snapshot_interval, self.sync_height) < 0:
            raise InputError("retain_blocks, snapshot_interval and sync_height cannot be negative")
        if self.drop_billed_seals and (self.snapshot_interval or not self.retain_blocks):
            raise InputError("drop_billed_seals needs retain_blocks above 0, and snapshot_interval = 0")

    @property
    def engine(self) -> EngineSettings:
        sync = StateSync(self.sync_rpc_servers, self.sync_height, self.sync_hash) if self.sync_rpc_servers else None
        return EngineSettings(
            self.p2p_listen, self.rpc_listen, self.peers, self.block_pause_ms, self.index_transactions, sync
        )


def split_address(address: str, name: str) -> tuple[str, int]:
    match = re.fullmatch(_HOST_PORT, address)
    if not match or not 0 < int(match[2]) < 65_536:
        raise InputError(f"{name}: {address!r} is not host:port")
    return match[1].strip("[]"), int(match[2])


def check_peer(peer: str) -> None:
    if not re.fullmatch(f"[0-9a-f]{{40}}@{_HOST_PORT}", peer):
        raise InputError(f"peers: {peer!r} is not id@host:port")
    split_address(peer.partition("@")[2], "peers")


def local_url(listen: str) -> str:
    """How this host reaches a server that listens there."""
    return "http://" + re.sub(
        r"^(0\.0\.0\.0|\[::\]):", lambda wild: "[::1]:" if "[" in wild[0] else "127.0.0.1:", listen
    )


@dataclass(frozen=True)
class ValidatorHome:
    path: Path

    @property
    def engine(self) -> EngineHome:
        return EngineHome(self.path / "engine")

    @property
    def settings_file(self) -> Path:
        return self.path / "validator.toml"

    @property
    def store_file(self) -> Path:
        return self.path / "state.sqlite"

    @property
    def snapshot_folder(self) -> Path:
        return self.path / "snapshots"

    @property
    def descriptor_file(self) -> Path:
        return self.path / "descriptor.json"

    @property
    def is_running(self) -> bool:
        return is_held(self.path / "lock")

    def locked(self, patience: float = 1) -> AbstractContextManager[int]:
        """Two processes on one folder could sign two different blocks."""
        return exclusive(self.path / "lock", f"a validator is already running in {self.path}: stop it first", patience)

    def create(self, settings: Settings) -> None:
        """New keys and settings. Genesis comes later, since it names the validators' keys."""
        self.path.mkdir(parents=True, exist_ok=True, mode=0o700)
        self.engine.create_keys()
        self.save_settings(settings)

    def genesis(self) -> Genesis:
        if not self.engine.genesis_file.exists():
            raise InputError(f"{self.path} has no genesis yet: run `allmend validator join`")
        return Genesis.load(self.engine.genesis_file)

    def save_settings(self, settings: Settings) -> None:
        document = tomlkit.document().add("format", tomlkit.item(FORMAT))
        for name, value in asdict(settings).items():
            if name == "drop_billed_seals" and not value:
                # The first release refuses a key that it does not know, and a validator may go back to it.
                continue
            if name in _COMMENTS:
                document.add(tomlkit.nl()).add(tomlkit.comment(_COMMENTS[name]))
            document.add(name, value)
        write_file(self.settings_file, tomlkit.dumps(document))

    def settings(self) -> Settings:
        if not self.settings_file.exists():
            raise InputError(f"{self.path} is not a validator's folder: run `allmend validator init`")
        section = Section.load(self.settings_file)
        values: dict[str, Any] = {
            name: section.texts(name, usual) if isinstance(usual, tuple) else section.get(name, type(usual), usual)
            for name, usual in asdict(Settings()).items()
        }
        section.refuse_unknown_keys()
        try:
            return Settings(**values)
        except InputError as error:
            section.fail(str(error))
