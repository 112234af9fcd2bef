"""Errors as the Cosmos SDK's REST API gives them. `code` is ours, so gRPC's status stands beside it as `grpc_code`.

Clients take a body with `code` as the chain's last word, and one without as a reason to ask again or elsewhere.
"""

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from allmend_chain import codes
from allmend_chain.engine.rpc import NoSuchHeight
from allmend_chain.errors import Refused, Unreachable

_UNKNOWN, _UNIMPLEMENTED = 2, 12
# INVALID_ARGUMENT, NOT_FOUND, RESOURCE_EXHAUSTED twice, and UNAVAILABLE.
_GRPC_CODES = {400: 3, 404: 5, 413: 8, 429: 8, 503: 14}


def error_reply(status: int, error: Exception) -> Response:
    ours = {"code": error.code.number} if isinstance(error, Refused) else {}
    return JSONResponse({**ours, "grpc_code": _GRPC_CODES[status], "message": str(error), "details": []}, status)


def add_error_handlers(app: FastAPI) -> None:
    @app.exception_handler(Refused)
    async def refused(_: Request, refusal: Refused) -> Response:
        return error_reply(404 if refusal.code == codes.NOT_FOUND else 400, refusal)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        return error_reply(400, Refused(codes.INVALID_REQUEST, f"{first['loc'][-1]}: {first['msg']}"))

    @app.exception_handler(NoSuchHeight)
    async def no_such_height(_: Request, error: NoSuchHeight) -> Response:
        return error_reply(404 if error.is_pruned else 400, error)

    @app.exception_handler(Unreachable)
    async def unreachable(_: Request, error: Unreachable) -> Response:
        return error_reply(503, error)

    @app.exception_handler(ClientDisconnect)
    async def hung_up(*_: object) -> Response:
        """Nobody gets this reply. Without it, every half-sent body would put a traceback into the log."""
        return Response(status_code=400)

    @app.exception_handler(HTTPException)
    async def no_such_route(_: Request, error: HTTPException) -> Response:
        status = error.status_code
        grpc_code = _UNIMPLEMENTED if status in (404, 405) else _GRPC_CODES.get(status, _UNKNOWN)
        body = {"grpc_code": grpc_code, "message": f"HTTP status {status}: {error.detail}", "details": []}
        return JSONResponse({**body, "detail": error.detail}, status, error.headers)
