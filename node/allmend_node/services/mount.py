"""Adds pages to a server. Their code loads at the first visit, so a node that nobody looks at stays small."""

import asyncio
from collections.abc import Callable
from typing import TYPE_CHECKING

from fastapi import FastAPI, Response
from fastapi.responses import RedirectResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from allmend_node.portal.roots import ADMIN as ADMIN
from allmend_node.portal.roots import MEMBER as MEMBER
from allmend_node.portal.roots import PUBLIC as PUBLIC

if TYPE_CHECKING:
    from allmend_chain.ledger import Ledger
    from allmend_node.meter_node.node import Node
    from allmend_node.validator.home import Settings, ValidatorHome


def mount_public_pages(app: FastAPI, ledger: "Ledger", home: "ValidatorHome", settings: "Settings") -> FastAPI:
    def build() -> ASGIApp:
        from allmend_node.portal.public.app import public_pages

        return public_pages(ledger, home, settings)

    return mount_pages(app, PUBLIC, build)


def mount_member_pages(app: FastAPI, node: "Node") -> FastAPI:
    def build() -> ASGIApp:
        from allmend_node.portal.member.app import member_pages
        from allmend_node.portal.member.home import Home

        return member_pages([Home.of_node(node)])

    return mount_pages(app, MEMBER, build)


def mount_pages(app: FastAPI, root: str, build: Callable[[], ASGIApp]) -> FastAPI:
    async def to_pages() -> Response:
        return RedirectResponse(f"{root}/")

    app.add_api_route("/", to_pages, include_in_schema=False)
    app.mount(root, _BuiltOnDemand(build))
    return app


class _BuiltOnDemand:
    def __init__(self, build: Callable[[], ASGIApp]) -> None:
        self._build = build
        self._app: ASGIApp | None = None
        self._lock = asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async with self._lock:
            if self._app is None:
                # In a thread, since a gateway's event loop also serves consensus.
                self._app = await asyncio.to_thread(self._build)
        await self._app(scope, receive, send)
