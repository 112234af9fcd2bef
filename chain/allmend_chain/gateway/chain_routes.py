"""Allmend's own routes: status, transactions in few bytes, proofs of the state, and the record."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.responses import StreamingResponse

from allmend_chain import codes, record
from allmend_chain.abci.application import Application
from allmend_chain.blocks import from_base64
from allmend_chain.engine.releases import releases
from allmend_chain.engine.rpc import EngineRpc, NoSuchHeight
from allmend_chain.errors import Refused, Unreachable
from allmend_chain.gateway.downloads import Pace
from allmend_chain.gateway.replies import add_query, reply
from allmend_chain.limits import MAX_PROOF_KEYS
from allmend_chain.state_pb2 import Receipt, Status
from allmend_chain.store import Store
from allmend_chain.transport import API, PROTOBUF
from allmend_chain.tx import decode_tx, tx_hash

Height = Annotated[int, Path(ge=1, lt=2**63)]
_BLOCKS_PER_CALL = 20


class _Served:
    """The store for queries. An entry that this node has dropped must not pass for one that never was."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def get(self, key: str) -> bytes | None:
        value = self._store.get(key)
        if value is None and self._store.is_dropped(key):
            raise Unreachable("this node has dropped the seals that are billed: ask an archive node")
        return value

    def scan(self, start: str, end: str, reverse: bool = False) -> Iterator[tuple[str, bytes]]:
        return self._store.scan(start, end, reverse)


def chain_routes(application: Application, engine: EngineRpc) -> APIRouter:
    router = APIRouter(prefix=API, tags=["Allmend"])
    store, machine = application.ledger.store, application.ledger.machine
    newest: dict[int, Any] = {}
    fetching, pace = asyncio.Lock(), Pace()

    # Routes are tried in order, and meters ask these two in every round.
    @router.post("/txs")
    async def send(request: Request) -> Response:
        """Broadcast the TxRaw in the body, and give CheckTx's verdict."""
        return reply(request, await broadcast(engine, await request.body()))

    @router.get("/proof")
    async def proof(request: Request, key: Annotated[list[str], Query(max_length=MAX_PROOF_KEYS)]) -> Response:
        """Provable entries, tied to the newest signed header. Keys without an entry are left out."""
        # A roster's meters all ask at once.
        async with fetching:
            height = store.height
            block: Any = newest.get(height)
            if block is None:
                try:
                    block = await asyncio.to_thread(engine.light_block, height)
                except NoSuchHeight as error:
                    # The client named no height, so the fault is not the client's.
                    raise Unreachable(str(error)) from None
                newest.clear()
                newest[height] = block
        state = application.recent_states.get(block.signed_header.header.app_hash)
        if state is None:
            raise Unreachable("this node has no signed header for its state yet")
        proved = state.prove(key)
        proved.light_block = block.SerializeToString()
        return reply(request, proved)

    for module in machine.modules:
        for path, query in module.queries.items():
            add_query(router, path, query, _Served(store))

    @router.get("/status")
    async def status(request: Request) -> Response:
        """Which chain this node follows, and how far it is."""
        return reply(request, await chain_status(application, engine))

    @router.get("/releases")
    async def list_releases(request: Request) -> Response:
        """The newest protocol version that this node, and each of its peers, says it can run."""
        return reply(request, await asyncio.to_thread(releases, engine))

    @router.get("/genesis")
    async def genesis() -> dict[str, Any]:
        """The genesis document. Compare its hash with one from a source that you trust."""
        return dict(machine.genesis.document)

    @router.get("/txs/{hash}")
    async def receipt(request: Request, hash: str) -> Response:
        """The height and result of a transaction that is in a block."""
        return reply(request, find_receipt(store, hash))

    @router.get("/light-blocks/{height}")
    async def light_block(height: Height) -> Response:
        """A tendermint.types.LightBlock, in protobuf."""
        return Response((await asyncio.to_thread(engine.light_block, height)).SerializeToString(), media_type=PROTOBUF)

    @router.get("/record")
    async def export_record() -> StreamingResponse:
        """Genesis and every block with its commit: all that an audit needs."""
        status = await chain_status(application, engine)
        if status.earliest_height != 1 or not status.height:
            raise Refused(codes.NOT_FOUND, "this node does not hold every block: ask an archive node for the record")
        headers = {"Content-Disposition": 'attachment; filename="record"'}
        return StreamingResponse(pace.of(record_lines(status.height)), media_type="application/jsonl", headers=headers)

    async def record_lines(last: int) -> AsyncIterator[bytes]:
        yield record.first_line(machine.genesis, record.FORMAT)
        for first in range(1, last + 1, _BLOCKS_PER_CALL):
            heights: list[dict[str, object]] = [{"height": h} for h in range(first, last + 1)[:_BLOCKS_PER_CALL]]
            blocks = await asyncio.to_thread(engine.call_many, "block", heights)
            commits = await asyncio.to_thread(engine.call_many, "commit", heights)
            yield b"".join(
                block_line(height, block["block"], commit["signed_header"]["commit"])
                for height, (block, commit) in enumerate(zip(blocks, commits, strict=True), first)
            )
        yield record.last_line(last)

    def block_line(height: int, block: Any, commit: Any) -> bytes:
        hashes = [tx_hash(from_base64(tx)) for tx in block["data"]["txs"] or []]
        return record.block_line(block, commit, store.outcomes(height), store.codes(height, hashes), record.FORMAT)

    return router


async def chain_status(application: Application, engine: EngineRpc) -> Status:
    sync = (await asyncio.to_thread(engine.call, "status"))["sync_info"]
    store, genesis = application.ledger.store, application.ledger.machine.genesis
    return Status(
        chain_id=genesis.chain_id,
        genesis_hash=genesis.hash,
        height=store.height,
        app_hash=store.hash.app_hash,
        block_time=sync["latest_block_time"],
        catching_up=sync["catching_up"],
        earliest_height=int(sync["earliest_block_height"]),
    )


async def broadcast(engine: EngineRpc, tx: bytes) -> Receipt:
    try:
        decode_tx(tx)
    except Refused as refusal:
        return Receipt(code=refusal.code.number, log=str(refusal))
    return await engine.broadcast_soon(tx)


def find_receipt(store: Store, hash: str) -> Receipt:
    try:
        receipt = store.receipt(bytes.fromhex(hash))
    except ValueError:
        raise Refused(codes.MALFORMED, "a transaction's hash is in hex") from None
    if receipt is None:
        # cosmpy keeps waiting only if the text has "tx" and "not found".
        raise Refused(codes.NOT_FOUND, "tx")
    return receipt
