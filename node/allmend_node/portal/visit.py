"""One request for a page: its language, its session, its form, and the ways to answer it."""

import hashlib
import hmac
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import Depends, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment
from starlette.datastructures import FormData

from allmend_apps.calendar import Calendar
from allmend_chain.errors import AllmendError
from allmend_node.portal.language import LANGUAGES, Language, Texts, preferred_language
from allmend_node.portal.sessions import Gate, Session

SIGN_IN, PAIR = "/sign-in", "/sign-in/phone"
FORM_BYTES = 16_384
# Files or fields in one form, where uploads are allowed. An operator sends a file for each curve and day.
MAX_PARTS = 10_000
_LANGUAGE_COOKIE = "allmend-language"
_PAIRED = "-paired"
_YEAR_SECONDS = 365 * 86_400


@dataclass(frozen=True)
class Site:
    """`area` names its templates and texts. With a `gate`, every page but that for signing in is private."""

    area: str
    root: str
    community: str
    currency: str
    calendar: Callable[[], Calendar]
    # Each entry's path and the key of its text.
    menu: Sequence[tuple[str, str]]
    templates: Environment
    texts: Texts
    gate: Gate | None = None
    # What a visitor who is signed in may send at once.
    upload_bytes: int = FORM_BYTES
    form_key: bytes = field(default_factory=lambda: secrets.token_bytes(32), repr=False)
    # Given what the pages are about and an entry's path: whether the menu shows it.
    shows: Callable[[Any, str], bool] = lambda _subject, _path: True


class Problem(Exception):
    """Ends a request with the error page for that HTTP status."""

    def __init__(self, status: int) -> None:
        self.status = status


class SignInNeeded(Exception):
    pass


class Visit:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.site: Site = request.app.state.site
        self.path = request.url.path.removeprefix(self.site.root)
        self.form = FormData()
        # Why a form was refused, for the page that shows it again.
        self.refusal: str | None = None
        # Browsers share cookies between the ports of a host, so ours carry the port in their name.
        self._cookie = f"allmend-{self.site.area}-{(request.scope.get('server') or ('', 0))[1]}"
        self._new_cookie: str | None = None
        self._chosen = request.query_params.get("lang")
        known = (code for code in (self._chosen, request.cookies.get(_LANGUAGE_COOKIE)) if code in LANGUAGES)
        code = next(known, None) or preferred_language(request.headers.get("accept-language", ""))
        self.t = Language(code, self.site.texts, self.site.calendar(), self.site.currency)
        self.session: Session | None = None
        if gate := self.site.gate:
            # A page that refreshes itself must not keep an unattended session open.
            in_use, paired = "x-poll" not in request.headers, request.cookies.get(self._cookie + _PAIRED, "")
            self.session = gate.find_paired(paired) or gate.find(self._visitor, in_use)

    @property
    def _visitor(self) -> str:
        """The session's token, or a random one that only ties forms to this browser."""
        if self.session:
            return self.session.token
        return self._new_cookie or self.request.cookies.get(self._cookie, "")

    @cached_property
    def form_token(self) -> str:
        if not self._visitor:
            self.begin(None)
        return hmac.new(self.site.form_key, self._visitor.encode(), hashlib.sha256).hexdigest()

    def begin(self, session: Session | None) -> None:
        """Give the browser a new cookie."""
        self.session = session
        self._new_cookie = session.token if session and not session.paired_as else secrets.token_urlsafe(32)

    async def read_form(self) -> None:
        """Refuses a form that did not come from one of our pages in this browser."""
        headers, limit = self.request.headers, self.site.upload_bytes if self.session else FORM_BYTES
        if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > limit:
            raise Problem(413)
        if headers.get("sec-fetch-site", "same-origin") != "same-origin" or not self._visitor:
            raise Problem(403)
        most = 100 if limit == FORM_BYTES else MAX_PARTS
        self.form = await self.request.form(max_fields=most, max_files=most)
        if not hmac.compare_digest(self.field("token").encode(), self.form_token.encode()):
            raise Problem(403)

    def field(self, name: str) -> str:
        value = self.form.get(name)
        return value.strip() if isinstance(value, str) else ""

    def answer(self, act: Callable[[], Response], form_page: Callable[[], Response]) -> Response:
        """Where `act` is refused, the form comes again, with the reason and with what was typed."""
        try:
            return act()
        except AllmendError as error:
            self.refusal = str(error)
        return form_page()

    def link(self, path: str, **query: object) -> str:
        return self.site.root + path + (f"?{urlencode(query)}" if query else "")

    def in_language(self, code: str) -> str:
        """This page's address. The answer to a form has none, so that leads to the start of its section."""
        if self.request.method == "POST":
            return self.link(self.section, lang=code)
        return self.link(self.path) + "?" + urlencode({**self.request.query_params, "lang": code})

    @property
    def section(self) -> str:
        return max((path for path, _ in self.site.menu if self.path.startswith(path)), key=len, default="/")

    def page(self, template: str, status: int = 200, **context: object) -> Response:
        notice = None
        if self.session:
            notice, self.session.notice = self.session.notice, None
        text = self.site.templates.get_template(template).render(visit=self, t=self.t, notice=notice, **context)
        return self._with_cookies(HTMLResponse(text, 400 if self.refusal else status))

    def redirect(self, path: str, notice: str | None = None) -> Response:
        if self.session:
            self.session.notice = notice
        return self._with_cookies(RedirectResponse(self.link(path), 303))

    def _with_cookies(self, response: Response) -> Response:
        secure = self.request.url.scheme == "https"
        if self._new_cookie:
            response.set_cookie(
                self._cookie, self._new_cookie, path=self.site.root, secure=secure, httponly=True, samesite="strict"
            )
        if self.session and self.session.paired_as:
            # Renewed at each visit. Lax, so that a link from an e-mail or a camera finds the phone signed in.
            name, token = self._cookie + _PAIRED, self.session.token
            response.set_cookie(name, token, _YEAR_SECONDS, path=self.site.root, secure=secure, httponly=True)
        if self._chosen in LANGUAGES:
            response.set_cookie(_LANGUAGE_COOKIE, self.t.code, _YEAR_SECONDS, secure=secure, httponly=True)
        return response


async def admit(request: Request) -> Visit:
    """Runs before every route, so that none can forget the sign-in or the form's token."""
    visit = Visit(request)
    if visit.site.gate and not visit.session and visit.path not in (SIGN_IN, PAIR):
        raise SignInNeeded
    if request.method not in ("GET", "HEAD"):
        await visit.read_form()
    return visit


Visitor = Annotated[Visit, Depends(admit)]


async def subject(visit: Visitor) -> Any:
    """What the pages are about. On a private site it comes from the session alone, and never from an address."""
    return visit.session.subject if visit.session else visit.request.app.state.subject


def attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}
