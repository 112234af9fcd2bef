"""The engine's JSON-RPC."""

import asyncio
import base64
import json
import re
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any
from urllib.parse import urlsplit

from cosmpy.protos.tendermint.types.types_pb2 import LightBlock

from allmend_chain.blocks import commit_from_json, header_from_json, validator_address
from allmend_chain.errors import Unreachable
from allmend_chain.limits import MAX_VALIDATORS
from allmend_chain.state_pb2 import Receipt
from allmend_chain.transport import Http

_AHEAD = "must be less than or equal to the current blockchain height"
_BROADCASTS_AT_ONCE = 8
_IN_CACHE = "already exists in cache"
_PRUNED = "is not available, lowest height is"
_POST = b"POST / HTTP/1.0\r\nConnection: keep-alive\r\nContent-Length: %d\r\n\r\n%b"
_LENGTH = re.compile(rb"\r\ncontent-length: *([0-9]{1,9})\r\n", re.IGNORECASE)
_Stream = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class NoSuchHeight(Unreachable):
    """The node does not have that block yet, or not any more."""

    @property
    def is_pruned(self) -> bool:
        return _PRUNED in str(self)


class EngineRpc:
    def __init__(self, url: str, timeout: float = 30) -> None:
        self._http, self._timeout = Http(url, timeout), timeout
        self._broadcasting = asyncio.Semaphore(_BROADCASTS_AT_ONCE)
        self._kept: list[_Stream] = []

    def call(self, method: str, **params: object) -> Any:
        return self.call_many(method, [params])[0]

    def call_many(self, method: str, each: Sequence[dict[str, object]]) -> list[Any]:
        return self._results(self._http.request("POST", "/", _calls(method, each))[1])

    def _results(self, body: bytes) -> list[Any]:
        try:
            replies = json.loads(body)
        except ValueError:
            raise Unreachable(f"{self._http.url} is not a CometBFT RPC server") from None
        replies = replies if isinstance(replies, list) else [replies]
        for reply in replies:
            if "error" in reply:
                text = f"the engine says: {reply['error'].get('data') or reply['error'].get('message')}"
                raise (NoSuchHeight if _AHEAD in text or _PRUNED in text else Unreachable)(text)
        return [reply["result"] for reply in replies]

    def broadcast(self, tx: bytes) -> Receipt:
        """CheckTx's verdict. A transaction that the engine has seen before counts as accepted."""
        try:
            result = self.call("broadcast_tx_sync", tx=base64.b64encode(tx).decode())
        except Unreachable as error:
            if _IN_CACHE in str(error):
                return Receipt()
            raise
        return Receipt(code=result["code"], log=result["log"])

    async def broadcast_soon(self, tx: bytes) -> Receipt:
        """`broadcast` on the event loop, over plain HTTP. A thread and a pool would cost as much as the tx's rules."""
        try:
            async with self._broadcasting, asyncio.timeout(self._timeout):
                body = await self._post(_calls("broadcast_tx_sync", [{"tx": base64.b64encode(tx).decode()}]))
            (result,) = self._results(body)
        except OSError as error:
            raise Unreachable(f"{self._http.url} does not answer: {str(error) or 'timed out'}") from None
        except Unreachable as error:
            if _IN_CACHE in str(error):
                return Receipt()
            raise
        return Receipt(code=result["code"], log=result["log"])

    def close(self) -> None:
        """After `broadcast_soon`, on its event loop."""
        while self._kept:
            self._kept.pop()[1].close()

    async def _post(self, body: bytes) -> bytes:
        while self._kept:
            # The engine closes a connection that is idle, and a transaction may be sent twice.
            with suppress(OSError):
                return await self._exchange(self._kept.pop(), body)
        address = urlsplit(self._http.url)
        return await self._exchange(await asyncio.open_connection(address.hostname, address.port), body)

    async def _exchange(self, stream: _Stream, body: bytes) -> bytes:
        """In HTTP/1.0 a reply comes in one piece. It states its length, or ends with the connection."""
        reader, writer = stream
        with ExitStack() as unless_kept:
            unless_kept.callback(writer.close)
            writer.write(_POST % (len(body), body))
            try:
                length = _LENGTH.search(await reader.readuntil(b"\r\n\r\n"))
                if not length:
                    return await reader.read()
                reply = await reader.readexactly(int(length[1]))
            except (asyncio.IncompleteReadError, asyncio.LimitOverrunError):
                raise ConnectionError("it has sent no whole reply") from None
            unless_kept.pop_all()
        self._kept.append(stream)
        return reply

    def light_block(self, height: int | None = None) -> Any:
        """A signed header with its validators; the newest without `height`."""
        result = self.call("commit", height=height) if height else self.call("commit")
        signed = result and result["signed_header"]
        if not (signed and signed["header"] and signed["commit"]):
            raise Unreachable("the engine has no signed block yet")
        block = LightBlock()
        block.signed_header.header.CopyFrom(header_from_json(signed["header"]))
        block.signed_header.commit.CopyFrom(commit_from_json(signed["commit"]))
        for entry in self.call("validators", height=signed["header"]["height"], per_page=MAX_VALIDATORS)["validators"]:
            key = base64.b64decode(entry["pub_key"]["value"])
            block.validator_set.validators.add(
                address=validator_address(key), pub_key={"ed25519": key}, voting_power=int(entry["voting_power"])
            )
        return block


def _calls(method: str, each: Sequence[dict[str, object]]) -> bytes:
    """The engine wants its numbers as strings."""
    calls = [
        {"jsonrpc": "2.0", "id": index, "method": method, "params": {k: str(v) for k, v in params.items()}}
        for index, params in enumerate(each)
    ]
    return json.dumps(calls).encode()
