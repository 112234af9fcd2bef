"""The ABCI socket: length-prefixed protobuf, answered one request at a time on the event loop."""

import asyncio
from collections.abc import Callable
from typing import Any

from cosmpy.protos.tendermint.abci.types_pb2 import Request, Response

from allmend_chain.blocks import delimited

_FLUSHED: bytes = Response(flush={}).SerializeToString()


class AbciConnection(asyncio.Protocol):
    """Calls the method of `application` that is named like the request.

    An exception means that this node can no longer follow the chain. It goes to `on_fault`, which must stop the node.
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
                replies.append(delimited(self._answer(Request.FromString(frame))))
        except Exception as fault:
            self._transport.close()
            self._on_fault(fault)
        else:
            self._transport.write(b"".join(replies))

    def _answer(self, request: Any) -> bytes:
        kind = request.WhichOneof("value")
        if kind == "flush":
            return _FLUSHED
        reply = getattr(self._application, kind)(getattr(request, kind))
        return bytes(Response(**{kind: reply}).SerializeToString())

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
