"""Phones that stay signed in to the member's pages, and the links that pair them. Only digests are stored."""

import hmac
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from allmend_apps.calendar import DAY_SECONDS
from allmend_chain.errors import InputError
from allmend_node.common.documents import Kind
from allmend_node.common.processes import is_loopback
from allmend_node.common.text import one_line
from allmend_node.meter_node.config import Config, read_token

# Long enough to install the service first.
PAIRING_SECONDS = DAY_SECONDS
UNUSED_SECONDS = 365 * DAY_SECONDS
MAX_PHONES, MAX_NAME = 20, 40
# Of the page that takes a link's code.
PAIRING_PATH = "/my/sign-in/phone?code="
_OFFER, _PHONE = Kind("allmend-pairing", "a pairing"), Kind("allmend-phone", "a paired phone")


@dataclass(frozen=True)
class Phone:
    id: str
    name: str
    paired: int
    # To within a day.
    last_used: int


class Phones:
    """One file a phone, so that the running node and a command need no lock between them.

    The digests are keyed with the access code: a new one unpairs every phone.
    """

    def __init__(self, data: Path, access_code: str, now: Callable[[], float] = time.time) -> None:
        self._folder, self._key, self._now = data / "phones", access_code.encode(), now
        self._offer = self._folder / "offer"
        self._lock = threading.RLock()

    @classmethod
    def of(cls, config: Config) -> "Phones":
        return cls(config.data, read_token(config.token_file))

    def offer(self, seconds: int = PAIRING_SECONDS) -> str:
        """A code that pairs one phone. It replaces the last."""
        code = secrets.token_urlsafe(16)
        self._save(_OFFER, self._offer, {"digest": self._digest(code), "until": int(self._now()) + seconds})
        return code

    def is_offered(self, code: str) -> bool:
        with suppress(OSError, InputError), _OFFER.reading(self._offer) as fields:
            return hmac.compare_digest(fields["digest"], self._digest(code)) and self._now() < fields["until"]
        return False

    def redeem(self, code: str, name: str) -> str | None:
        """The phone's token, or None for a code that is wrong, used or too old."""
        with self._lock:
            if not self.is_offered(code):
                return None
            token = self.pair(name)
            self._offer.unlink(missing_ok=True)
            return token

    def pair(self, name: str) -> str:
        token, now = secrets.token_urlsafe(32), int(self._now())
        name = one_line(name, MAX_NAME)
        with self._lock:
            for oldest in sorted(self.all(), key=lambda phone: -phone.last_used)[MAX_PHONES - 1 :]:
                self.unpair(oldest.id)
            self._store(Phone(self._digest(token), name, now, now))
        return token

    def recognise(self, token: str) -> Phone | None:
        with self._lock:
            phone = self._load(self._folder / f"{self._digest(token)}.json")
            if phone and self._now() - phone.last_used >= DAY_SECONDS:
                # A full card must not lock the household out of the page that says so.
                with suppress(OSError):
                    self._store(replace(phone, last_used=int(self._now())))
        return phone

    def all(self) -> list[Phone]:
        found = filter(None, map(self._load, self._folder.glob("*.json")))
        return sorted(found, key=lambda phone: (phone.paired, phone.id))

    def unpair(self, phone_id: str | None = None) -> None:
        """That phone, or all. An open offer ends too, since the phone may have made it."""
        with self._lock:
            for path in self._folder.glob("*.json"):
                if phone_id in (None, path.stem):
                    path.unlink(missing_ok=True)
            self._offer.unlink(missing_ok=True)

    def _load(self, path: Path) -> Phone | None:
        with suppress(OSError, InputError), _PHONE.reading(path) as fields:
            phone = Phone(path.stem, str(fields["name"]), int(fields["paired"]), int(fields["last_used"]))
            if fields["check"] == self._digest(phone.id) and self._now() < phone.last_used + UNUSED_SECONDS:
                return phone
        return None

    def _store(self, phone: Phone) -> None:
        self._save(_PHONE, self._folder / f"{phone.id}.json", asdict(phone) | {"check": self._digest(phone.id)})

    def _save(self, kind: Kind, path: Path, fields: dict[str, object]) -> None:
        made = [folder for folder in (self._folder.parent, self._folder) if not folder.exists()]
        for folder in made:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        kind.save(path, fields, private=True)
        # Under sudo, the node's own user must still be able to read them.
        for each in [*made, path] if os.geteuid() == 0 else ():
            owner = each.parent.stat()
            os.chown(each, owner.st_uid, owner.st_gid)

    def _digest(self, text: str) -> str:
        return hmac.new(self._key, text.strip().encode(errors="replace"), "sha256").hexdigest()[:32]


def pages_origin(listen: tuple[str, int]) -> str:
    """Where a phone finds the node. Raspberry Pi OS and most others announce the host's name under `.local`."""
    host, port = listen
    if host in ("0.0.0.0", "::"):
        host = f"{socket.gethostname().partition('.')[0]}.local"
    return f"http://{f'[{host}]' if ':' in host else host}:{port}"


def new_link(config: Config, origin: str | None = None) -> str:
    return (origin or pages_origin(config.listen)) + PAIRING_PATH + Phones.of(config).offer()


def qr_modules(link: str) -> list[list[bool]]:
    """Row by row, with the quiet border. True is dark."""
    import qrcode

    code = qrcode.QRCode(error_correction=qrcode.ERROR_CORRECT_L)
    code.add_data(link)
    return [[bool(dark) for dark in row] for row in code.get_matrix()]


def qr_code(link: str) -> str:
    """For a terminal, in black on white whatever its own colours are."""
    rows = qr_modules(link)
    pairs = zip(rows[::2], [*rows[1::2], rows[0]], strict=True)
    lines = ("".join(" ▄▀█"[2 * upper + lower] for upper, lower in zip(*pair, strict=True)) for pair in pairs)
    return "\n".join(f"\x1b[30;107m{line}\x1b[0m" for line in lines)


def pairing_text(config: Config, origin: str | None = None) -> str:
    """Makes a new link, and says what to do with it."""
    link = new_link(config, origin)
    lines = [qr_code(link), link, "Scan this with a phone in the home network. It pairs one phone, within a day."]
    if not origin and is_loopback(config.listen[0]):
        listen = f'api.listen = "0.0.0.0:{config.listen[1]}"'
        lines = [link, f"This opens only on this computer. For a phone, set {listen} and run `allmend node pair`."]
    return "\n".join(lines)
