"""Serves one site on a port of its own, from a thread."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from fastapi import FastAPI
from starlette.types import ASGIApp

from allmend_node.services.mount import mount_pages
from allmend_node.services.web_server import WebServer, listen
from allmend_node.validator.home import local_url


@contextmanager
def serving(
    root: str, pages: ASGIApp, host: str = "127.0.0.1", port: int = 0, beside: Mapping[str, ASGIApp] | None = None
) -> Iterator[str]:
    """Gives the address of the first page. Port 0 takes a free one. `beside` holds other sites, by their roots."""
    app = mount_pages(FastAPI(openapi_url=None), root, lambda: pages)
    for other_root, other in (beside or {}).items():
        app.mount(other_root, other)
    with listen(host, port) as listener:
        url = local_url(f"{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}")
        server = WebServer(app, connections=256, per_client=64)
        thread = threading.Thread(target=server.run, args=([listener],), name="portal", daemon=True)
        thread.start()
        try:
            yield f"{url}{root}/"
        finally:
            server.should_exit = True
            thread.join(10)
