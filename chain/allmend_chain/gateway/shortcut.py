"""Calls a few routes directly. FastAPI's way to a route takes longer than what meters ask in every round."""

import inspect
from collections.abc import Collection
from typing import Any, get_origin
from urllib.parse import parse_qs

from fastapi import FastAPI, Request, Response
from fastapi.routing import APIRoute
from pydantic import ValidationError, create_model
from starlette.types import Receive, Scope, Send

from allmend_chain.gateway.replies import COMPRESSED_FROM_BYTES, compressing


class Shortcut:
    """For async routes that take the request, then parameters of path and query, and return a whole response.

    Any other request, and any whose parameters are wrong, goes to the app.
    """

    def __init__(self, app: FastAPI, paths: Collection[str]) -> None:
        self._app = app
        routes = {route.path: route for route in app.router.routes if isinstance(route, APIRoute)}
        self._routes = [_DirectRoute(routes[path]) for path in paths]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        for route in self._routes:
            if (arguments := route.arguments(scope)) is not None:
                response = await self._answer(route, Request(scope, receive), arguments)
                is_long = len(response.body) >= COMPRESSED_FROM_BYTES
                await (compressing(response) if is_long else response)(scope, receive, send)
                return
        await self._app(scope, receive, send)

    async def _answer(self, route: "_DirectRoute", request: Request, arguments: dict[str, Any]) -> Response:
        response: Response
        try:
            response = await route.endpoint(request, **arguments)
        except Exception as error:
            handlers: dict[Any, Any] = self._app.exception_handlers
            handler = next((handlers[kind] for kind in type(error).__mro__ if kind in handlers), None)
            if handler is None:
                raise
            response = await handler(request, error)
        return response


class _DirectRoute:
    def __init__(self, route: APIRoute) -> None:
        self.endpoint, self._methods, self._path = route.endpoint, route.methods or (), route.path_regex
        _, *parameters = inspect.signature(route.endpoint).parameters.values()
        fields: dict[str, Any] = {
            each.name: (each.annotation, ... if each.default is each.empty else each.default) for each in parameters
        }
        self._model = create_model(route.name, **fields)
        # Early releases of pydantic 2 take `...` beside `Query` for a default.
        self._required = {each.name for each in parameters if each.default is each.empty}
        self._lists = {name for name, field in self._model.model_fields.items() if get_origin(field.annotation) is list}

    def arguments(self, scope: Scope) -> dict[str, Any] | None:
        """None unless the request is for this route, and its parameters are right."""
        if scope.get("method") not in self._methods or not (match := self._path.match(scope["path"])):
            return None
        query = parse_qs(scope["query_string"].decode("latin-1"), keep_blank_values=True)
        given = {name: values if name in self._lists else values[-1] for name, values in query.items()}
        given |= match.groupdict()
        try:
            return dict(vars(self._model.model_validate(given))) if self._required <= given.keys() else None
        except ValidationError:
            return None
