"""Audits a record: every hash, signature, transaction and proof, from genesis on."""

import contextlib
import multiprocessing
import os
import shutil
import tempfile
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from allmend_apps.calendar import Calendar
from allmend_apps.community import community_machine
from allmend_apps.registry.rules import COMMUNITY, METERS, calendar
from allmend_apps.registry.state_pb2 import Community, Meter
from allmend_apps.tariffs.crypto.group import random_scalars
from allmend_apps.tariffs.proofs import all_hold
from allmend_apps.tariffs.state_pb2 import Bill, Correction, Tally
from allmend_apps.tariffs.tables import BILLS, CORRECTIONS, TALLIES
from allmend_chain.errors import InputError
from allmend_chain.files import replacing
from allmend_chain.genesis import Genesis
from allmend_chain.ledger import Ledger
from allmend_chain.machine import GENESIS_HASH
from allmend_chain.module import Claim, Verdicts
from allmend_chain.record import AuditFailed, read_blocks, read_first_line
from allmend_chain.replay import Replay
from allmend_chain.state import NO_END, View
from allmend_chain.store import Store
from allmend_chain.versions import UnknownVersion
from allmend_node.common.processes import start_worker
from allmend_node.common.progress import Progress

_BATCH = 1000


@dataclass(frozen=True)
class Audited:
    """The state that a record leads to. The tables of the apps read the rest of it."""

    genesis: Genesis
    height: int
    # After the last block. The header of the next block has it.
    app_hash: bytes
    state: View
    # The last height that an earlier audit had checked, or 0.
    resumed_from: int

    @property
    def community(self) -> Community:
        return COMMUNITY.require(self.state)

    @property
    def calendar(self) -> Calendar:
        return calendar(self.state)

    def meters(self) -> Iterator[Meter]:
        return METERS.values(self.state)

    def tallies(self, first_slot: int = 0, end_slot: int = NO_END) -> Iterator[Tally]:
        """Void ones too. A slot has none while its round is unfinished, or if no meter reported on it."""
        return TALLIES.between(self.state, start=first_slot, end=end_slot)

    def bills(self, *address: str) -> Iterator[Bill]:
        """Those of all meters, or of one."""
        return BILLS.values(self.state, *address)

    def corrections(self, *address: str) -> Iterator[Correction]:
        return CORRECTIONS.values(self.state, *address)

    def summary(self) -> dict[str, object]:
        is_void = Counter(bool(tally.void) for tally in self.tallies())
        return {
            "blocks": self.height,
            "tallies": is_void[False],
            "void_rounds": is_void[True],
            "bills": sum(1 for _ in self.bills()),
            "chain_id": self.genesis.chain_id,
            "genesis_hash": self.genesis.hash,
            "height": self.height,
            "app_hash": self.app_hash.hex(),
        } | ({"resumed_from": self.resumed_from} if self.resumed_from else {})


@contextlib.contextmanager
def audited(
    record: Path, resume: Path | None = None, progress: Progress = lambda done, size: None, parallel: bool = True
) -> Iterator[Audited]:
    """Raises AuditFailed. With `resume`, it starts from the state in that file, and leaves the new one there.

    The workers of a `parallel` audit import the main module, which must not start its work again then.
    """
    with tempfile.TemporaryDirectory(prefix="allmend-audit-") as folder:
        with contextlib.closing(_Deferred(parallel)) as deferred:
            try:
                genesis, start = _replay(record, Path(folder, "quick"), resume, deferred, progress)
            except Exception:
                # Rules that were told a false claim holds may fail in any way.
                if deferred.all_held():
                    raise
            path = Path(folder, "quick" if deferred.all_held() else "exact")
        if path.name == "exact":
            # A faulty proposer can put a false proof into a block. The chain refuses it there, and so must the replay.
            genesis, start = _replay(record, path, resume, Verdicts(), progress)
        if resume:
            with path.open("rb") as checked, replacing(resume) as kept:
                shutil.copyfileobj(checked, kept)
        with contextlib.closing(Store(path)) as store:
            yield Audited(genesis, store.height, store.hash.app_hash, store, start)


def _replay(
    record: Path, path: Path, resume: Path | None, verdicts: Verdicts, progress: Progress
) -> tuple[Genesis, int]:
    if resume and resume.exists():
        Store(resume).close()
        shutil.copyfile(resume, path)
    with record.open("rb") as file, contextlib.closing(Store(path, durable=False)) as store:
        (genesis, format_), start, size = read_first_line(file), store.height, record.stat().st_size
        if start and (not store.bookmark or GENESIS_HASH.require(store).value != genesis.hash):
            raise InputError(f"{resume} is not from an audit of this chain")
        try:
            replay = Replay(Ledger(community_machine(genesis, verdicts), store))
        except UnknownVersion:
            raise
        except InputError as error:
            raise AuditFailed(0, str(error)) from None
        for block in read_blocks(file, format_):
            replay.check(block)
            progress(file.tell(), size)
        replay.finish()
    return genesis, start


class _Deferred(Verdicts):
    """Takes every claim as true for now, and checks them in batches: on all cores, if `parallel`."""

    def __init__(self, parallel: bool = True) -> None:
        super().__init__()
        self._parallel = parallel
        self._cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._pool: ProcessPoolExecutor | None = None
        self._batch: list[Claim] = []
        self._running: deque[Future[bool]] = deque()
        self._held = True

    def holds(self, claim: Claim) -> bool:
        self._batch.append(claim)
        if len(self._batch) == _BATCH and not self._parallel:
            self.all_held()
        elif len(self._batch) == _BATCH:
            self._pool = self._pool or ProcessPoolExecutor(
                self._cores, multiprocessing.get_context("spawn"), start_worker
            )
            self._running.append(self._pool.submit(_check, self._batch))
            self._batch = []
            # Keeps memory flat when the replay is quicker than the proofs.
            if len(self._running) > 2 * self._cores:
                self._held &= self._running.popleft().result()
        return True

    def all_held(self) -> bool:
        self._held &= _check(self._batch)
        self._batch = []
        while self._running:
            self._held &= self._running.popleft().result()
        return self._held

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)


def _check(claims: Sequence[Claim]) -> bool:
    return all_hold(claims, random_scalars())
