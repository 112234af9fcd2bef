"""Puts a site together: its routes, static files, security headers, sign-in and error pages."""

import math
from collections.abc import Iterable
from pathlib import Path

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.staticfiles import StaticFiles
from jinja2 import Environment
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from allmend_chain import codes
from allmend_chain.errors import AllmendError, Refused, Unreachable
from allmend_node.common.console import EXTRA_OF_MODULE
from allmend_node.portal.language import LANGUAGES
from allmend_node.portal.sessions import TooManyAttempts
from allmend_node.portal.visit import SIGN_IN, Problem, SignInNeeded, Site, Visit, Visitor, admit
from allmend_node.reports import page

STATIC = Path(__file__).with_name("static")
TEMPLATES = Path(__file__).with_name("templates")
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}
_EXPLAINED = (400, 403, 404, 413, 500, 503)
_signing = APIRouter()


def templates() -> Environment:
    kit = page.environment(TEMPLATES)
    kit.auto_reload = False
    kit.globals["languages"] = LANGUAGES
    return kit


def create_site(site: Site, routers: Iterable[APIRouter], subject: object = None) -> ASGIApp:
    """`subject` is what the pages of a public site are about."""
    app = FastAPI(openapi_url=None, dependencies=[Depends(admit)])
    app.state.site, app.state.subject = site, subject
    for router in [*routers, *([_signing] if site.gate else [])]:
        app.include_router(router)
    files = StaticFiles(directory=STATIC)
    files.all_directories.append(page.STATIC)
    app.mount("/static", files)
    for kind in (
        SignInNeeded,
        Problem,
        HTTPException,
        RequestValidationError,
        AllmendError,
        ModuleNotFoundError,
        Exception,
    ):
        app.add_exception_handler(kind, _error_page)
    return _Guarded(app, f"{site.root}/static/")


@_signing.get(SIGN_IN)
def sign_in_form(visit: Visitor) -> Response:
    return visit.redirect("/") if visit.session else visit.page("sign_in.html", problem=None)


@_signing.post(SIGN_IN)
def sign_in(visit: Visitor) -> Response:
    gate, client, secret = visit.site.gate, visit.request.client, visit.form.get("secret")
    assert gate is not None
    try:
        session = gate.sign_in(secret if isinstance(secret, str) else "", client.host if client else "")
    except TooManyAttempts as limit:
        problem = visit.t("sign_in.wait", minutes=math.ceil(limit.seconds / 60))
        response = visit.page("sign_in.html", 429, problem=problem)
        response.headers["Retry-After"] = str(limit.seconds)
        return response
    if session is None:
        return visit.page("sign_in.html", 403, problem=visit.t("sign_in.wrong"))
    if visit.session:
        gate.sign_out(visit.session)
    visit.begin(session)
    return visit.redirect("/")


@_signing.post("/sign-out")
def sign_out(visit: Visitor) -> Response:
    assert visit.site.gate and visit.session
    visit.site.gate.sign_out(visit.session)
    visit.begin(None)
    return visit.redirect(SIGN_IN)


async def _error_page(request: Request, error: Exception) -> Response:
    visit, detail = Visit(request), None
    match error:
        case SignInNeeded():
            return visit.redirect(SIGN_IN)
        case Problem(status=status) | HTTPException(status_code=status):
            pass
        case RequestValidationError():
            status = 404
        case Refused() if error.code.number == codes.NOT_FOUND.number:
            status = 404
        case AllmendError():
            status, detail = 503 if isinstance(error, Unreachable) else 400, str(error)
        case ModuleNotFoundError(name=str(module)) if extra := EXTRA_OF_MODULE.get(module.partition(".")[0]):
            status, detail = 400, f"this needs Allmend's `{extra}` extra, which is not installed"
        case _:
            status = 500
    return visit.page("error.html", status, kind=status if status in _EXPLAINED else 404, detail=detail)


class _Guarded:
    """Outside the application, so that the page for a crash gets the headers too."""

    def __init__(self, app: ASGIApp, static: str) -> None:
        self._app = app
        self._static = static

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        caching = "no-cache" if scope["path"].startswith(self._static) else "no-store"

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS | {"Cache-Control": caching})
            await send(message)

        await self._app(scope, receive, send_guarded)
