"""A route answers the same, whether it is called directly or through FastAPI."""

from typing import Annotated

import pytest
from fastapi import FastAPI, Query, Request, Response
from fastapi.responses import JSONResponse
from starlette.testclient import TestClient

from allmend_chain import codes
from allmend_chain.errors import Refused, Unreachable
from allmend_chain.gateway.app import with_shortcut
from allmend_chain.gateway.errors import add_error_handlers
from allmend_chain.gateway.replies import compressing
from allmend_chain.limits import MAX_REQUEST_BYTES

FAULTS = {"refused": Refused(codes.NOT_FOUND, "it"), "away": Unreachable("the engine"), "broken": KeyError()}


@pytest.fixture(scope="module")
def app():
    app = FastAPI()
    app.add_middleware(compressing)
    add_error_handlers(app)

    @app.get("/things/{name}")
    async def thing(
        request: Request,
        name: str,
        key: Annotated[list[str], Query(max_length=2)],
        size: Annotated[int, Query(ge=0, le=9999)] = 0,
        tx: Annotated[str, Query(pattern="^[a-f]*$")] = "",
    ) -> Response:
        if name in FAULTS:
            raise FAULTS[name]
        return JSONResponse([name, key, tx, "x" * size])

    @app.post("/things")
    async def take(request: Request) -> Response:
        return Response(await request.body())

    return app


def direct(app):
    return TestClient(with_shortcut(app, ["/things/{name}", "/things"]), raise_server_exceptions=False)


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/things/a?key=x", 200),
        ("/things/%C3%A4%20?key=a/b+%C3%BC&key=&size=1&size=2&tx=ab&name=b&other", 200),
        ("/things/a?key=%FF&size=5000", 200),
        *((f"/things/a?{query}", 400) for query in ("", "key&key&key", "key&size=-1", "key&size=", "key&tx=A")),
        ("/things/refused?key", 404),
        ("/things/away?key", 503),
        ("/things/a/b?key", 404),
        ("/things", 405),
    ],
)
def test_the_answers_are_the_same(app, path, status):
    usual, short = TestClient(app).get(path), direct(app).get(path)
    assert (short.status_code, short.content) == (status, usual.content)
    assert (short.status_code, short.headers) == (usual.status_code, usual.headers)


def test_a_right_request_does_not_pass_through_the_app(app, monkeypatch):
    monkeypatch.setattr(app, "middleware_stack", Response(status_code=418))
    client = direct(app)
    assert [client.get(f"/things/{rest}").status_code for rest in ("a?key", "a", "broken?key")] == [200, 418, 500]
    assert client.post("/things", content=b"tx").content == b"tx"
    assert client.post("/things", content=bytes(MAX_REQUEST_BYTES + 1)).status_code == 413
