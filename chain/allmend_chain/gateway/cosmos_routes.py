"""The part of the Cosmos SDK's REST API that stock clients need."""

import asyncio
import base64
from importlib.metadata import version
from typing import Any

from cosmpy.protos.cosmos.base.tendermint.v1beta1 import query_pb2 as tendermint
from cosmpy.protos.cosmos.tx.v1beta1 import service_pb2 as service
from cosmpy.protos.cosmos.tx.v1beta1.tx_pb2 import Tx
from fastapi import APIRouter, Request, Response
from google.protobuf import json_format
from google.protobuf.message import DecodeError

from allmend_chain import codes, cosmos
from allmend_chain.abci.application import CODESPACE, Application
from allmend_chain.blocks import header_from_json
from allmend_chain.engine.rpc import EngineRpc
from allmend_chain.errors import Refused
from allmend_chain.gateway.chain_routes import Height, broadcast, chain_status, find_receipt
from allmend_chain.gateway.replies import add_query, reply
from allmend_chain.state_pb2 import Receipt
from allmend_chain.tx import pack, tx_hash


def cosmos_routes(application: Application, engine: EngineRpc) -> APIRouter:
    router = APIRouter(prefix="/cosmos", tags=["Cosmos SDK"])
    store, release = application.ledger.store, version("allmend")
    add_query(router, "/auth/v1beta1/accounts/{address}", cosmos.account, store)
    add_query(router, "/bank/v1beta1/balances/{address}", cosmos.balances, store)
    add_query(router, "/bank/v1beta1/balances/{address}/by_denom", cosmos.balance, store)
    add_query(router, "/bank/v1beta1/supply", cosmos.supply, store)

    @router.get("/consensus/v1/params")
    async def consensus_params() -> dict[str, Any]:
        return {"params": {"block": application.ledger.machine.genesis.document["consensus_params"]["block"]}}

    @router.get("/base/tendermint/v1beta1/node_info")
    async def node_info(request: Request) -> Response:
        """The engine's identity and versions, without the addresses at which it listens."""
        node = (await asyncio.to_thread(engine.call, "status"))["node_info"]
        # The engine learns the application's version only when it starts.
        app_version = (await asyncio.to_thread(engine.call, "abci_info"))["response"].get("app_version", 0)
        versions = node["protocol_version"] | {"app": app_version}
        described = {
            "protocol_version": {name: int(number) for name, number in versions.items()},
            "default_node_id": node["id"],
            "channels": bytes.fromhex(node["channels"]),
            "other": {"tx_index": node["other"]["tx_index"]},
            **{name: node[name] for name in ("network", "version", "moniker")},
        }
        software = {"name": "allmend", "app_name": "allmend", "version": release}
        return reply(request, tendermint.GetNodeInfoResponse(default_node_info=described, application_version=software))

    @router.get("/base/tendermint/v1beta1/syncing")
    async def syncing(request: Request) -> Response:
        return reply(
            request, tendermint.GetSyncingResponse(syncing=(await chain_status(application, engine)).catching_up)
        )

    @router.get("/base/tendermint/v1beta1/blocks/latest")
    async def latest_block(request: Request) -> Response:
        return reply(request, _block(await asyncio.to_thread(engine.call, "block")))

    @router.get("/base/tendermint/v1beta1/blocks/{height}")
    async def block(request: Request, height: Height) -> Response:
        return reply(request, _block(await asyncio.to_thread(engine.call, "block", height=height)))

    @router.post("/tx/v1beta1/simulate")
    async def simulate(request: Request) -> Response:
        return reply(request, cosmos.simulate(application.mempool, await _body(request, service.SimulateRequest())))

    @router.post("/tx/v1beta1/txs")
    async def broadcast_tx(request: Request) -> Response:
        tx = (await _body(request, service.BroadcastTxRequest())).tx_bytes
        receipt = await broadcast(engine, tx)
        return reply(request, service.BroadcastTxResponse(tx_response=_response(tx_hash(tx), receipt)))

    @router.get("/tx/v1beta1/txs/{hash}")
    async def get_tx(request: Request, hash: str) -> Response:
        receipt = find_receipt(store, hash)
        held = _block(await asyncio.to_thread(engine.call, "block", height=receipt.height)).block
        data = next(tx for tx in held.data.txs if tx_hash(tx) == bytes.fromhex(hash))
        response = _response(tx_hash(data), receipt) | {"timestamp": held.header.time.ToJsonString()}
        try:
            tx = Tx.FromString(data)
            return reply(request, service.GetTxResponse(tx=tx, tx_response=response | {"tx": pack(tx)}))
        except (DecodeError, TypeError, json_format.Error):
            # A tick, or garbage from a faulty proposer.
            return reply(request, service.GetTxResponse(tx_response=response))

    return router


async def _body(request: Request, message: Any) -> Any:
    try:
        return json_format.Parse(await request.body(), message)
    except (json_format.ParseError, ValueError) as error:
        raise Refused(codes.MALFORMED, f"{error!s:.200}") from None


def _block(result: Any) -> Any:
    if not result["block"]:
        raise Refused(codes.NOT_FOUND, "no such block")
    txs = [base64.b64decode(tx) for tx in result["block"]["data"]["txs"] or []]
    return tendermint.GetLatestBlockResponse(
        block_id={"hash": bytes.fromhex(result["block_id"]["hash"])},
        block={"header": header_from_json(result["block"]["header"]), "data": {"txs": txs}},
    )


def _response(digest: bytes, receipt: Receipt) -> dict[str, Any]:
    return {
        "txhash": digest.hex().upper(),
        "height": receipt.height,
        "code": receipt.code,
        "raw_log": receipt.log,
        "codespace": CODESPACE if receipt.code else "",
    }
