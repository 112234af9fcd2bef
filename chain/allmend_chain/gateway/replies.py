"""Turns queries of the state into routes that answer in JSON, or in protobuf on request."""

import inspect
import json
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from fastapi import APIRouter, Request, Response
from google.protobuf.message import Message
from starlette.middleware.gzip import GZipMiddleware
from starlette.types import ASGIApp

from allmend_chain import codes
from allmend_chain.errors import Refused
from allmend_chain.genesis import to_json
from allmend_chain.keys import is_address
from allmend_chain.state import View
from allmend_chain.transport import PROTOBUF

# Meters ask about themselves all the time, and bech32 is slow.
_is_address = lru_cache(maxsize=4096)(is_address)
_LONGEST_ADDRESS = 90
# Less fits one packet.
COMPRESSED_FROM_BYTES = 1400


def compressing(app: ASGIApp) -> ASGIApp:
    return GZipMiddleware(app, minimum_size=COMPRESSED_FROM_BYTES, compresslevel=3)


def reply(request: Request, message: Message) -> Response:
    if request.headers.get("accept") == PROTOBUF:
        return Response(message.SerializeToString(), media_type=PROTOBUF)
    return Response(json.dumps(to_json(message)), media_type="application/json")


def require_address(address: str) -> None:
    if len(address) > _LONGEST_ADDRESS or not _is_address(address):
        raise Refused(codes.INVALID_ADDRESS, f"{address!r:.100} may have a typing error")


def add_query(router: APIRouter, path: str, query: Callable[..., Message], state: View) -> None:
    """The query's parameters after the state become those of the route."""

    async def route(request: Request, **parameters: Any) -> Response:
        if address := parameters.get("address"):
            require_address(address)
        return reply(request, query(state, **parameters))

    request = inspect.Parameter("request", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=Request)
    _, *parameters = inspect.signature(query).parameters.values()
    route.__dict__["__signature__"] = inspect.Signature([request, *parameters])
    router.get(path, name=query.__name__, description=query.__doc__)(route)
