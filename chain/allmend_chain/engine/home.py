"""The engine's folder: its keys, its configuration and its consensus log."""

import base64
import json
from dataclasses import dataclass
from pathlib import Path

import tomlkit
from nacl.signing import SigningKey

from allmend_chain.blocks import validator_address
from allmend_chain.engine.releases import moniker
from allmend_chain.errors import InputError
from allmend_chain.files import write_file
from allmend_chain.limits import MAX_TX_BYTES


@dataclass(frozen=True)
class StateSync:
    """Where a new node checks a snapshot, and the block that it trusts."""

    rpc_servers: tuple[str, ...]
    trust_height: int
    trust_hash: str


@dataclass(frozen=True)
class EngineSettings:
    """Addresses are host:port, and peers id@host:port."""

    p2p_listen: str
    rpc_listen: str
    peers: tuple[str, ...]
    block_pause_ms: int
    index_transactions: bool
    state_sync: StateSync | None


@dataclass(frozen=True)
class EngineHome:
    path: Path

    @property
    def genesis_file(self) -> Path:
        return self.path / "config" / "genesis.json"

    def create_keys(self) -> None:
        if (self.path / "config").exists():
            raise InputError(f"{self.path} already holds a validator's keys")
        for folder in ("config", "data"):
            (self.path / folder).mkdir(parents=True, mode=0o700)
        for name in ("node_key.json", "priv_validator_key.json"):
            key = SigningKey.generate()
            public = bytes(key.verify_key)
            document = {
                "address": validator_address(public).hex().upper(),
                "pub_key": {"type": "tendermint/PubKeyEd25519", "value": _base64(public)},
                "priv_key": {"type": "tendermint/PrivKeyEd25519", "value": _base64(bytes(key) + public)},
            }
            write_file(self.path / "config" / name, json.dumps(document), private=True)
        signed_nothing = {"height": "0", "round": 0, "step": 0}
        write_file(self.path / "data" / "priv_validator_state.json", json.dumps(signed_nothing), private=True)

    @property
    def validator_key(self) -> bytes:
        return self._public_key("priv_validator_key.json")

    @property
    def node_id(self) -> str:
        return validator_address(self._public_key("node_key.json")).hex()

    def configure(self, settings: EngineSettings, application: str) -> None:
        """Write config.toml. What it leaves out keeps the engine's default."""
        peer_ids = ",".join(peer.partition("@")[0] for peer in settings.peers)
        sync = settings.state_sync
        config = {
            "proxy_app": application,
            # The default is the host's name.
            "moniker": moniker(self.validator_key),
            "log_level": "error",
            "rpc": {"laddr": f"tcp://{settings.rpc_listen}", "max_request_batch_size": 100},
            "p2p": {
                "laddr": f"tcp://{settings.p2p_listen}",
                "persistent_peers": ",".join(settings.peers),
                "unconditional_peer_ids": peer_ids,
                "pex": False,
                "addr_book_strict": False,
                "allow_duplicate_ip": True,
                "flush_throttle_timeout": "5ms",
            },
            "mempool": {"max_tx_bytes": MAX_TX_BYTES, "max_txs_bytes": 32 * 2**20},
            "consensus": {
                "create_empty_blocks": False,
                "timeout_commit": f"{settings.block_pause_ms}ms",
                "peer_gossip_sleep_duration": "20ms",
            },
            "statesync": {
                "enable": sync is not None,
                "rpc_servers": ",".join(sync.rpc_servers) if sync else "",
                "trust_height": sync.trust_height if sync else 0,
                "trust_hash": sync.trust_hash if sync else "",
                "discovery_time": "5s",
            },
            "storage": {"discard_abci_responses": not settings.index_transactions},
            "tx_index": {"indexer": "kv" if settings.index_transactions else "null"},
        }
        write_file(self.path / "config" / "config.toml", "# Written at every start.\n" + tomlkit.dumps(config))

    def trim_log(self) -> None:
        """Drop all but the newest rotated part of the consensus log. The engine replays only its last height."""
        parts = sorted((self.path / "data" / "cs.wal").glob("wal.[0-9]*"), key=lambda part: int(part.suffix[1:]))
        for part in parts[:-1]:
            part.unlink(missing_ok=True)

    def _public_key(self, name: str) -> bytes:
        return base64.b64decode(json.loads((self.path / "config" / name).read_bytes())["priv_key"]["value"])[32:]


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
