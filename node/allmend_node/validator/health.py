"""Whether a validator does its work: one report, for its status, its metrics and the admin."""

import json
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Self

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from allmend_chain.client import Gateway
from allmend_chain.engine.rpc import EngineRpc
from allmend_chain.errors import Unreachable
from allmend_chain.limits import MAX_VALIDATORS
from allmend_node.validator.home import Settings, ValidatorHome, local_url
from allmend_node.validator.signatures import Evidence, Signatures

HALT_SECONDS = 30
LOW_DISK_BYTES = 10**9
# Room for a part of the consensus log, and for the engine's databases to open.
FULL_DISK_BYTES = 32 * 10**6
# The engine's step in which it waits for a transaction.
_IDLE_STEP = 2


def free_bytes(folder: Path) -> int:
    disk = os.statvfs(folder)
    return 0 if disk.f_files and not disk.f_favail else disk.f_bavail * disk.f_frsize


@dataclass(frozen=True)
class Signer:
    id: str
    # 0 and empty if this node has seen no signature.
    last_signed: int
    last_signed_at: str


@dataclass(frozen=True)
class Health:
    """All of it is public. Peers go by their ids, without an address."""

    disk_free_bytes: int
    engine_answers: bool = False
    engine_restarts: int = 0
    # For how long a block has been due. An idle chain makes none, and is not halted.
    stalled_seconds: int = 0
    peers: int = 0
    missing_peers: list[str] = field(default_factory=list)
    validators: list[Signer] = field(default_factory=list)
    double_signing: list[Evidence] = field(default_factory=list)

    @classmethod
    def fetch(cls, gateway: Gateway) -> Self:
        try:
            given = json.loads(gateway.health())
            return cls(
                int(given["disk_free_bytes"]),
                bool(given["engine_answers"]),
                int(given["engine_restarts"]),
                int(given["stalled_seconds"]),
                int(given["peers"]),
                [_hex(peer) for peer in given["missing_peers"]],
                [_signer(one["id"], one["last_signed"], one["last_signed_at"]) for one in given["validators"]],
                [Evidence(_hex(one["validator"]), int(one["height"])) for one in given["double_signing"]],
            )
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            raise Unreachable(f"{gateway.url} sent something that is no report of its health") from None

    @property
    def halted(self) -> bool:
        return not self.engine_answers or self.stalled_seconds >= HALT_SECONDS

    def problems(self) -> Iterator[str]:
        """What stops this node, or soon will."""
        if not self.engine_answers:
            yield "halted: the engine does not answer"
        elif self.halted:
            yield f"halted: a block has been due for {self.stalled_seconds} s"
        if self.missing_peers and not self.peers:
            yield "no peer is connected"
        if self.disk_free_bytes < LOW_DISK_BYTES:
            state = "full" if self.disk_free_bytes < FULL_DISK_BYTES else "nearly full"
            yield f"the disk is {state}: {self.disk_free_bytes // 10**6} MB are free"
        current = {one.id for one in self.validators}
        for evidence in self.double_signing:
            if evidence.validator in current:
                yield f"block {evidence.height} proves that validator {evidence.validator} has signed twice: remove it"

    def concerns(self) -> Iterator[str]:
        yield from self.problems()
        if self.missing_peers and self.peers:
            yield f"not connected to the peer(s) {', '.join(self.missing_peers)}"

    def signers(self) -> list[dict[str, object]]:
        return [asdict(one) for one in self.validators]

    def as_json(self) -> dict[str, object]:
        return {"halted": self.halted, "problems": list(self.problems()), **asdict(self)}


class Monitor(Collector):
    """`look` runs in a thread and replaces `health` whole, so readers need no lock."""

    def __init__(self, home: ValidatorHome, settings: Settings) -> None:
        self._folder = home.path
        self._engine = EngineRpc(local_url(settings.rpc_listen), timeout=5)
        self._wanted = sorted({peer.partition("@")[0] for peer in settings.peers} - {home.engine.node_id})
        self._validators: list[str] = []
        self._height = 0
        self._due_since: float | None = None
        self.signatures = Signatures(home.path / "signatures.json")
        self.restarts = 0
        self.health = Health(free_bytes(home.path))

    def look(self) -> None:
        try:
            peers = self._ask_engine()
        except Unreachable:
            peers = None
        last = self.signatures.last
        self.health = Health(
            disk_free_bytes=free_bytes(self._folder),
            engine_answers=peers is not None,
            engine_restarts=self.restarts,
            stalled_seconds=0 if self._due_since is None else int(time.monotonic() - self._due_since),
            peers=len(peers or ()),
            missing_peers=[peer for peer in self._wanted if peer not in (peers or ())],
            validators=[
                Signer(name, last[name].height, last[name].time) if name in last else Signer(name, 0, "")
                for name in self._validators
            ],
            double_signing=list(self.signatures.evidence),
        )

    def _ask_engine(self) -> set[str]:
        """Returns the ids of its peers."""
        sync = self._engine.call("status")["sync_info"]
        height = int(sync["latest_block_height"])
        moved, self._height = height != self._height, height
        if moved or not (sync["catching_up"] or self._block_is_due()):
            self._due_since = None
        elif self._due_since is None:
            self._due_since = time.monotonic()
        # A block can be pruned between two calls; the next look starts after it.
        with suppress(Unreachable):
            if moved or not self._validators:
                found = self._engine.call("validators", per_page=MAX_VALIDATORS)["validators"]
                self._validators = [entry["address"][:12].lower() for entry in found]
            self.signatures.follow(self._engine, int(sync["earliest_block_height"]), height)
        return {peer["node_info"]["id"] for peer in self._engine.call("net_info")["peers"] or []}

    def _block_is_due(self) -> bool:
        _, attempt, step = map(int, self._engine.call("consensus_state")["round_state"]["height/round/step"].split("/"))
        return bool(attempt or step != _IDLE_STEP or int(self._engine.call("num_unconfirmed_txs")["total"]))

    def collect(self) -> Iterator[Metric]:
        health = self.health
        for name, text, value in (
            ("halted", "1 while the engine does not answer, or a block is overdue", health.halted),
            ("stalled_seconds", "For how long a block has been due", health.stalled_seconds),
            ("peers", "Connected peers", health.peers),
            ("missing_peers", "Peers of validator.toml that are not connected", len(health.missing_peers)),
            ("disk_free_bytes", "Free space in the validator's folder", health.disk_free_bytes),
        ):
            yield GaugeMetricFamily(f"allmend_{name}", text, value)
        yield CounterMetricFamily("allmend_engine_restarts", "Restarts of the engine", health.engine_restarts)
        signed, signed_at, twice = (
            GaugeMetricFamily(f"allmend_validator_{name}", text, labels=["validator"])
            for name, text in (
                ("last_signed_height", "The last block that it signed"),
                ("last_signed_seconds", "Unix time of its last signature"),
                ("double_signs", "Blocks that prove that it signed twice"),
            )
        )
        for one in health.validators:
            signed.add_metric([one.id], one.last_signed)
            signed_at.add_metric(
                [one.id], datetime.fromisoformat(one.last_signed_at).timestamp() if one.last_signed else 0
            )
            twice.add_metric([one.id], sum(evidence.validator == one.id for evidence in health.double_signing))
        yield from (signed, signed_at, twice)


def _signer(name: str, height: int, signed_at: str) -> Signer:
    moment = datetime.fromisoformat(signed_at).isoformat(timespec="seconds") if signed_at else ""
    return Signer(_hex(name), int(height), moment)


def _hex(text: str) -> str:
    """Another operator's gateway must not get free text onto the admin's terminal."""
    return bytes.fromhex(text[:40]).hex()
