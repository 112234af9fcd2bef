"""The limit on request bodies, for a gateway and for a meter's node."""

from starlette.types import ASGIApp, Receive, Scope, Send

from allmend_chain import codes
from allmend_chain.errors import Refused
from allmend_chain.gateway.errors import error_reply


class BodyLimit:
    """Refuses a large body before reading it. A body must state its length, which the server then enforces."""

    def __init__(self, app: ASGIApp, limit: int) -> None:
        self._app = app
        self._limit = limit

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = dict(scope.get("headers", ()))
        if b"transfer-encoding" in headers or int(headers.get(b"content-length", 0)) > self._limit:
            refusal = Refused(codes.TOO_LARGE, f"a request body needs a Content-Length of at most {self._limit} bytes")
            await error_reply(413, refusal)(scope, receive, send)
        else:
            await self._app(scope, receive, send)
