"""Serves one site on a port of its own, from a thread."""

import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI
from starlette.types import ASGIApp

from allmend_chain.errors import InputError
from allmend_node.services.mount import mount_pages
from allmend_node.validator.home import local_url


@contextmanager
def serving(root: str, pages: ASGIApp, host: str = "127.0.0.1", port: int = 0) -> Iterator[str]:
    """Gives the address of the first page. Port 0 takes a free one."""
    app = mount_pages(FastAPI(openapi_url=None), root, lambda: pages)
    settings = uvicorn.Config(
        app, log_config=None, access_log=False, lifespan="off", ws="none", server_header=False, limit_concurrency=256
    )
    settings.timeout_graceful_shutdown = 2
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise InputError(f"cannot listen on {host}:{port}: {reason}") from None
    with listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        url = local_url(f"{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}")
        server = uvicorn.Server(settings)
        thread = threading.Thread(target=server.run, args=([listener],), name="portal", daemon=True)
        thread.start()
        try:
            yield f"{url}{root}/"
        finally:
            server.should_exit = True
            thread.join(10)
