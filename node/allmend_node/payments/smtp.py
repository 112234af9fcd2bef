"""One connection to the mail server, and what each kind of failure means for a message."""

import smtplib
import ssl
from collections.abc import Callable
from contextlib import suppress
from email.message import EmailMessage

from allmend_chain.errors import AllmendError, InputError, Unreachable
from allmend_node.common.sentences import sentence
from allmend_node.common.text import one_line
from allmend_node.payments.settings import Settings

TIMEOUT = 60


class NotTaken(AllmendError):
    """The server surely does not have this message."""

    def __init__(self, reason: str, may_pass: bool) -> None:
        super().__init__(reason)
        self.may_pass = may_pass


class Unanswered(AllmendError):
    """The server may have the message, or not."""


class Connection:
    """Connects when needed. A wrong setting is an InputError, and a server that may come back is Unreachable."""

    def __init__(self, settings: Settings, password: str) -> None:
        if not settings.smtp_host:
            raise InputError(sentence("no mail server is set: give its name as the setting `smtp_host`"))
        self._settings, self._password = settings, password
        self._server: smtplib.SMTP | None = None

    def open(self) -> smtplib.SMTP:
        if self._server is not None:
            return self._server
        try:
            return self._connect()
        except OSError as error:
            self.close()
            values = {"server": f"{self._settings.smtp_host}:{self._settings.port}", "reason": _reason(error)}
            if _may_pass(error):
                raise Unreachable(sentence("the mail server {server} does not answer: {reason}", **values)) from None
            raise InputError(sentence("check the settings for the mail server {server}: {reason}", **values)) from None

    def send(self, message: EmailMessage, sender: str, recipient: str, committing: Callable[[], None]) -> None:
        """Calls `committing` at the last moment at which the server surely has nothing."""
        content, server = message.as_bytes(), self.open()
        try:
            _require(server.mail(sender))
            _require(server.rcpt(recipient))
        except OSError as error:
            self.close()
            raise NotTaken(_reason(error), _may_pass(error)) from None
        committing()
        try:
            _require(server.data(content))
        except OSError as error:
            self.close()
            if isinstance(error, smtplib.SMTPResponseException) and 400 <= error.smtp_code < 600:
                raise NotTaken(_reason(error), _may_pass(error)) from None
            raise Unanswered(_reason(error)) from None

    def close(self) -> None:
        server, self._server = self._server, None
        if server is not None:
            with suppress(OSError):
                server.quit()
            server.close()

    def _connect(self) -> smtplib.SMTP:
        settings = self._settings
        context = ssl.create_default_context(cafile=settings.smtp_ca_file or None)
        # Else it would look up this machine's name, and put that into every message's headers.
        where = settings.smtp_host, settings.port, "[127.0.0.1]"
        if settings.smtp_security == "tls":
            self._server = smtplib.SMTP_SSL(*where, timeout=TIMEOUT, context=context)
        else:
            self._server = smtplib.SMTP(*where, timeout=TIMEOUT)
        if settings.smtp_security == "starttls":
            self._server.starttls(context=context)
        self._server.ehlo_or_helo_if_needed()
        if settings.smtp_user:
            self._server.login(settings.smtp_user, self._password)
        return self._server


def _require(reply: tuple[int, bytes]) -> None:
    if not 200 <= reply[0] < 300:
        raise smtplib.SMTPResponseException(*reply)


def _may_pass(error: OSError) -> bool:
    if isinstance(error, smtplib.SMTPResponseException):
        return error.smtp_code < 500
    if isinstance(error, smtplib.SMTPServerDisconnected | ssl.SSLEOFError):
        return True
    return not isinstance(error, smtplib.SMTPException | ssl.SSLError | FileNotFoundError)


def _reason(error: OSError) -> str:
    text = str(error) or type(error).__name__
    if isinstance(error, smtplib.SMTPResponseException):
        said = error.smtp_error
        text = f"{error.smtp_code} {said.decode('utf-8', 'replace') if isinstance(said, bytes) else said}"
    return one_line(text, 200)
