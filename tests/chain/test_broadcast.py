"""The gateway keeps its connections to the engine, which may close them at any time."""

import asyncio
import json
import re

import pytest

from allmend_chain.engine.rpc import EngineRpc
from allmend_chain.errors import Unreachable

BODY = json.dumps({"result": {"code": 7, "log": "no"}}).encode()
KEPT = b"HTTP/1.0 200 OK\r\nContent-Length: %d\r\n\r\n%b" % (len(BODY), BODY)


def broadcast(count, *connections):
    """The codes of that many transactions. Each of `connections` lists the engine's replies before it hangs up."""
    waiting = list(connections)

    async def engine(reader, writer):
        for reply in waiting.pop(0):
            head = await reader.readuntil(b"\r\n\r\n")
            await reader.readexactly(int(re.search(rb"Content-Length: (\d+)", head)[1]))
            writer.write(reply)
        writer.close()

    async def play():
        async with await asyncio.start_server(engine, "127.0.0.1", 0) as server:
            rpc = EngineRpc(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}")
            try:
                return [(await rpc.broadcast_soon(b"tx")).code for _ in range(count)]
            finally:
                rpc.close()

    codes = asyncio.run(play())
    assert not waiting
    return codes


def test_one_connection_serves_many_transactions():
    assert broadcast(3, [KEPT] * 3) == [7] * 3


@pytest.mark.parametrize("first", [[KEPT], [KEPT, KEPT[:-5]], [b"HTTP/1.0 200 OK\r\n\r\n" + BODY]], ids=range(3))
def test_a_connection_that_the_engine_has_closed_is_replaced(first):
    assert broadcast(2, first, [KEPT]) == [7] * 2


def test_half_a_reply_on_a_new_connection_is_no_verdict():
    with pytest.raises(Unreachable, match="no whole reply"):
        broadcast(1, [KEPT[:-5]])
