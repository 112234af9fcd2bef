"""Transactions, messages, proofs, records and ABCI requests. Each input changes a piece of the tests' record."""

import contextlib
import io
import itertools
import json
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from cosmpy.protos.tendermint.abci.types_pb2 import Response
from google.protobuf.any_pb2 import Any as Packed

from allmend_apps.community import community_machine
from allmend_apps.tariffs.crypto.group import random_scalars
from allmend_apps.tariffs.proofs import all_hold
from allmend_chain import codes
from allmend_chain.abci.application import Application
from allmend_chain.abci.server import AbciConnection
from allmend_chain.abci.snapshots import Snapshots
from allmend_chain.errors import CheckFailed, InputError, Refused
from allmend_chain.ledger import Ledger
from allmend_chain.machine import ACCEPTED, Machine
from allmend_chain.module import Claim, Verdicts
from allmend_chain.modules.clock import TICK_PREFIX
from allmend_chain.record import read_blocks, read_first_line, read_genesis
from allmend_chain.replay import Replay
from allmend_chain.state import Draft, Entries
from allmend_chain.store import Store
from allmend_chain.tx import decode_tx, type_url
from allmend_chain.wire import delimited
from scripts.fuzz import Target

RECORD = (Path(__file__).parents[2] / "tests" / "fixtures" / "format-1" / "record").read_bytes()
# Genesis and two blocks, so that a run is quick.
SHORT = [*map(json.loads, RECORD.splitlines()[:3]), {"last_height": 2}]


@dataclass(frozen=True)
class Moment:
    """A signed transaction, and the state that its block met."""

    tx: bytes
    state: Entries
    height: int
    time_ms: int


class History(Verdicts):
    def __init__(self) -> None:
        super().__init__()
        self.claims: list[Any] = []
        self.moments: list[Moment] = []
        file, state = io.BytesIO(RECORD), Draft(Entries({}))
        genesis = read_genesis(file)
        machine = community_machine(genesis, self)
        machine.load_genesis(state)
        for block in read_blocks(file):
            before = Entries({key: value for key, value in state.changes.items() if value is not None})
            when = block.header.height, block.header.time.ToMilliseconds()
            self.moments += [Moment(tx, before, *when) for tx in block.txs if not tx.startswith(TICK_PREFIX)]
            machine.run_block(state, *when, block.txs)
        self.machine: Machine = community_machine(genesis)
        self.urls = sorted({type_url(kind) for module in machine.modules for kind in module.handlers})

    def holds(self, claim: Claim) -> bool:
        if hasattr(claim, "proof"):
            self.claims.append(claim)
        return claim.holds()


history = cache(History)


def transaction(data: bytes) -> None:
    """The first byte picks the moment. Nobody can change a transaction and have it accepted."""
    moment = history().moments[int.from_bytes(data[:1]) % len(history().moments)]
    state = Draft(moment.state)
    (result,) = history().machine.run_block(state, moment.height, moment.time_ms, [data[1:]]).results
    if result == ACCEPTED:
        assert data[1:].startswith(TICK_PREFIX) or data[1:] in {known.tx for known in history().moments}
    else:
        assert not state.changes


def message(data: bytes) -> None:
    """Two bytes pick the moment and the type. The rest is a message that the signer of that moment could sign."""
    machine, moments, urls = history().machine, history().moments, history().urls
    moment = moments[int.from_bytes(data[:1]) % len(moments)]
    packed = Packed(type_url=urls[int.from_bytes(data[1:2]) % len(urls)], value=data[2:])
    ctx = machine.context(Draft(moment.state), moment.height, moment.time_ms)
    try:
        machine.apply(ctx, replace(decode_tx(moment.tx), messages=[packed]), signed=False)
    except Refused:
        assert not ctx.state.changes
        return
    for module in machine.modules:
        if module.end_block:
            module.end_block(ctx)
    assert not list(machine.broken_invariants(ctx.state))


def _messages() -> list[bytes]:
    seeds = []
    for index, moment in enumerate(history().moments):
        for packed in decode_tx(moment.tx).messages:
            seeds.append(bytes([index, history().urls.index(packed.type_url)]) + packed.value)
            seeds += [bytes([index, other]) + packed.value[:64] for other in range(len(history().urls))]
    return seeds


def proof(data: bytes) -> None:
    """The first byte picks the claim. Only its own proof holds, alone and in a batch."""
    true = history().claims[int.from_bytes(data[:1]) % len(history().claims)]
    claim = true._replace(proof=data[1:])
    assert claim.holds() == all_hold([claim], random_scalars()) == (claim == true)


def record(data: bytes) -> None:
    file = io.BytesIO(data)
    file.name = "record"
    with (
        contextlib.suppress(CheckFailed, InputError),
        tempfile.TemporaryDirectory() as folder,
        contextlib.ExitStack() as stack,
    ):
        genesis, format_ = read_first_line(file)
        machine, blocks = community_machine(genesis), list(read_blocks(file, format_))
        store = stack.enter_context(contextlib.closing(Store(Path(folder, "store"), durable=False)))
        replay = Replay(Ledger(machine, store))
        for block in blocks:
            replay.check(block)
        replay.finish()


def record_field(data: bytes) -> None:
    """Two bytes pick a place in the record's JSON. The rest takes its place, as JSON or else as a string."""
    lines = json.loads(json.dumps(SHORT))
    places = list(_places(lines))
    parent, key = places[int.from_bytes(data[:2]) % len(places)]
    try:
        parent[key] = json.loads(data[2:])
    except (ValueError, RecursionError):
        parent[key] = data[2:].decode("latin-1")
    record(_as_record(lines))


def _record_fields() -> list[bytes]:
    odd: list[object] = [None, True, -1, 2**64, "-1", str(2**63 - 1), 1e400, "", "\ud800", [], [[]], {}]
    return [
        index.to_bytes(2) + json.dumps(value).encode()
        for index, (parent, key) in enumerate(_places(SHORT))
        for value in (parent[key], *odd)
    ]


def _places(document: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(document, dict | list):
        for key in document if isinstance(document, dict) else range(len(document)):
            yield document, key
            yield from _places(document[key])


def _as_record(lines: list[Any]) -> bytes:
    return "".join(json.dumps(line) + "\n" for line in lines).encode()


@cache
def _application() -> tuple[Application, tempfile.TemporaryDirectory[str]]:
    """Halfway through the record, where a round is open."""
    folder, moment = tempfile.TemporaryDirectory(), history().moments[len(history().moments) // 2]
    store, file = Store(Path(folder.name, "store"), durable=False), io.BytesIO(RECORD)
    ledger = Ledger(community_machine(read_genesis(file)), store)
    for block in itertools.islice(read_blocks(file), moment.height - 1):
        ledger.commit(ledger.execute(block.header.time.ToMilliseconds(), block.txs))
    return Application(ledger, Snapshots(Path(folder.name), store, 0)), folder


def abci(data: bytes) -> None:
    """Bytes from a stranger, framed as the engine does: a CheckTx after a 0, else a query's path of that length."""
    length, rest = int.from_bytes(data[:1]), data[1:]
    query = b"\x0a" + delimited(rest[length:]) + b"\x12" + delimited(rest[:length])
    request = b"\x32" + delimited(query) if length else b"\x42" + delimited(b"\x0a" + delimited(rest))
    written: list[bytes] = []
    faults: list[Exception] = []
    application, _ = _application()
    application.mempool.reset()
    connection = AbciConnection(application, faults.append)
    connection.connection_made(SimpleNamespace(write=written.append, close=lambda: None))
    connection.data_received(delimited(request))
    assert not faults
    start = next(place for place, byte in enumerate(written[0], 1) if byte < 128)
    reply = Response.FromString(written[0][start:])
    assert reply.WhichOneof("value") == ("query" if length else "check_tx")
    assert codes.INTERNAL.number not in (reply.query.code, reply.check_tx.code)


def _requests() -> list[bytes]:
    txs = [moment.tx for moment in history().moments]
    address = b"\x0a" + delimited(decode_tx(txs[0]).signer.encode())
    bank = [f"/cosmos.bank.v1beta1.Query/{name}" for name in ("Balance", "AllBalances", "TotalSupply")]
    queries = [(path.encode(), address) for path in ("/cosmos.auth.v1beta1.Query/Account", *bank)]
    queries += [(b"/cosmos.tx.v1beta1.Service/Simulate", tag + delimited(txs[0])) for tag in (b"\x0a", b"\x12")]
    return [b"\x01\xff", *(bytes([len(path)]) + path + data for path, data in queries), *(b"\0" + tx for tx in txs)]


TARGETS: dict[str, Target] = {
    "transaction": (transaction, lambda: [bytes([n]) + moment.tx for n, moment in enumerate(history().moments)]),
    "message": (message, _messages),
    "proof": (proof, lambda: [bytes([n]) + claim.proof for n, claim in enumerate(history().claims)]),
    "record": (record, lambda: [_as_record(SHORT)]),
    "record-field": (record_field, _record_fields),
    "abci": (abci, _requests),
}
