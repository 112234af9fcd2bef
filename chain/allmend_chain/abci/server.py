"""The ABCI socket: length-prefixed protobuf, answered one request at a time on the event loop."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from cosmpy.protos.tendermint.abci.types_pb2 import Request, Response
from google.protobuf.message import DecodeError

from allmend_chain import codes
from allmend_chain.abci.application import CODESPACE
from allmend_chain.errors import Code
from allmend_chain.wire import delimited

_FLUSHED: bytes = Response(flush={}).SerializeToString()
_QUERY_TAG = Request(query={}).SerializeToString()[:1]
# Anyone who reaches the engine or a gateway chooses their bytes, and they store nothing.
_FROM_STRANGERS = ("query", "check_tx")
log = logging.getLogger(__name__)


class AbciConnection(asyncio.Protocol):
    """Calls the method of `application` that is named like the request.

    An exception means that this node can no longer follow the chain. It goes to `on_fault`, which must stop the node.
    In a query or a CheckTx it refuses that request alone.
    """

    def __init__(self, application: object, on_fault: Callable[[Exception], None]) -> None:
        self._application = application
        self._on_fault = on_fault
        self._buffer = bytearray()

    def connection_made(self, transport: Any) -> None:
        self._transport = transport

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        replies = []
        try:
            while (frame := self._take_frame()) is not None:
                replies.append(delimited(self._answer(frame)))
        except Exception as fault:
            self._transport.close()
            self._on_fault(fault)
        else:
            self._transport.write(b"".join(replies))

    def _answer(self, frame: bytes) -> bytes:
        try:
            request = Request.FromString(frame)
        except (DecodeError, UnicodeDecodeError):
            # The engine passes on a query's path, which protobuf reads as text, unchecked.
            if frame.startswith(_QUERY_TAG):
                return _refusal("query", codes.MALFORMED, "the path is not UTF-8")
            raise
        kind = request.WhichOneof("value")
        if kind == "flush":
            return _FLUSHED
        try:
            reply = getattr(self._application, kind)(getattr(request, kind))
            return bytes(Response(**{kind: reply}).SerializeToString())
        except Exception:
            if kind not in _FROM_STRANGERS:
                raise
            log.exception("a %s failed", kind)
            return _refusal(kind, codes.INTERNAL, "the node's log says more")

    def _take_frame(self) -> bytes | None:
        size = 0
        for index, byte in enumerate(self._buffer[:10]):
            size |= (byte & 127) << 7 * index
            if byte < 128:
                end = index + 1 + size
                if len(self._buffer) < end:
                    return None
                frame = bytes(self._buffer[index + 1 : end])
                del self._buffer[:end]
                return frame
        return None


def _refusal(kind: str, code: Code, detail: str) -> bytes:
    reply = {"code": code.number, "log": f"{code.name}: {detail}", "codespace": CODESPACE}
    return bytes(Response(**{kind: reply}).SerializeToString())
