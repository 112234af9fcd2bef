"""A real SMTP server on loopback, with a certificate of its own."""

import asyncio
import email
import email.policy
import ipaddress
import ssl
import threading
from datetime import UTC, datetime, timedelta

from aiosmtpd.smtp import SMTP, AuthResult
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

USER, PASSWORD = "treasurer@example.org", "correct horse"


class MailServer:
    """`with MailServer(folder) as server`. With TLS it asks for USER and PASSWORD.

    `messages` are those it has taken. `on_recipient` and `on_message` may return another reply than 250.
    """

    def __init__(self, folder, security="starttls"):
        self.security, self.certificate = security, folder / "mail.pem"
        self.messages, self.recipients = [], []
        self.on_recipient = lambda address: None
        self.on_message = lambda connection: None

    @property
    def settings(self):
        own = {"smtp_host": "127.0.0.1", "smtp_port": str(self.port), "smtp_security": self.security}
        return own if self.security == "none" else own | {"smtp_user": USER, "smtp_ca_file": str(self.certificate)}

    def __enter__(self):
        self._loop, context = asyncio.new_event_loop(), self._context()

        def session():
            return SMTP(
                self,
                hostname="mail.test",
                loop=self._loop,
                tls_context=context if self.security == "starttls" else None,
                require_starttls=self.security == "starttls",
                auth_require_tls=self.security == "starttls",
                authenticator=_authenticate,
            )

        listening = self._loop.create_server(session, "127.0.0.1", 0, ssl=context if self.security == "tls" else None)
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._server = asyncio.run_coroutine_threadsafe(listening, self._loop).result()
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    def __exit__(self, *_):
        async def stop():
            self._server.close()
            tasks = asyncio.all_tasks() - {asyncio.current_task()}
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

        asyncio.run_coroutine_threadsafe(stop(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def handle_RCPT(self, server, session, envelope, address, options):
        if self.security != "none" and not session.authenticated:
            return "530 Sign in first"
        if reply := self.on_recipient(address):
            return reply
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if reply := self.on_message(server.transport):
            return reply
        self.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        self.recipients += envelope.rcpt_tos
        return "250 OK"

    def _context(self):
        key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
        name = x509.Name.from_rfc4514_string("CN=mail.test")
        certificate = (
            x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
            .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False)
            .sign(key, hashes.SHA256())
        )
        pem, key_file = serialization.Encoding.PEM, self.certificate.with_suffix(".key")
        self.certificate.write_bytes(certificate.public_bytes(pem))
        key_file.write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.certificate, key_file)
        return context


def _authenticate(server, session, envelope, mechanism, given):
    return AuthResult(success=(given.login, given.password) == (USER.encode(), PASSWORD.encode()), handled=False)
