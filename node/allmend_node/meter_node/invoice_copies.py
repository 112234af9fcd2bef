"""The household's invoices, copied from the admin's machine whenever that is on."""

import threading
import time
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from allmend_chain.errors import AllmendError, InputError, Unreachable
from allmend_chain.files import write_file
from allmend_chain.keys import Key
from allmend_chain.transport import Http
from allmend_node.common.invoice_feed import LISTING, MAX_INVOICES, PATH, InvoiceSummary, authorization

_POLL_SECONDS = 3600
_TIMEOUT_SECONDS = 20
_MAX_BYTES = 5 * 2**20


@dataclass(frozen=True)
class Copies:
    # The newest first.
    invoices: list[InvoiceSummary]
    fetched: int


class InvoiceCopies:
    def __init__(self, url: str, key: Key, genesis_hash: str, data: Path) -> None:
        self._url, self._key, self._genesis_hash = url, key, genesis_hash
        self._folder = data / "invoices"
        self._listing = self._folder / "invoices.json"
        self._fetching = threading.Lock()

    def kept(self) -> Copies | None:
        with suppress(OSError, InputError), LISTING.reading(self._listing) as fields:
            return Copies(list(map(InvoiceSummary.read, fields["invoices"])), int(fields["fetched"]))
        return None

    def pdf(self, number: str) -> Path | None:
        return next((path for path in self._folder.glob("*.pdf") if path.stem == number), None)

    def fetch(self) -> None:
        """After a failure, what was kept stays as it is."""
        with self._fetching, closing(Http(self._url, _TIMEOUT_SECONDS)) as admin:
            with LISTING.reading(Path("the admin's answer"), self._get(admin, PATH)) as fields:
                invoices = list(map(InvoiceSummary.read, fields["invoices"][:MAX_INVOICES]))
            self._folder.mkdir(mode=0o700, exist_ok=True)
            names = {f"{each.number}.pdf" for each in invoices}
            for name in sorted(names):
                if not (self._folder / name).exists():
                    write_file(self._folder / name, self._get(admin, f"{PATH}/{name}"), private=True)
            LISTING.save(self._listing, {"fetched": int(time.time()), "invoices": list(map(asdict, invoices))}, True)
            for path in self._folder.glob("*.pdf"):
                if path.name not in names:
                    path.unlink()

    def run(self, stop: threading.Event) -> None:
        """An admin's laptop is mostly off, so a failure is no news. The page says how old the copies are."""
        while not stop.is_set():
            with suppress(AllmendError, OSError):
                self.fetch()
            stop.wait(_POLL_SECONDS)

    def _get(self, admin: Http, path: str) -> bytes:
        headers = {"Authorization": authorization(self._key, self._genesis_hash, time.time())}
        status, body = admin.request("GET", path, headers=headers)
        if status != 200 or len(body) > _MAX_BYTES:
            raise Unreachable(f"{admin.url} gives this meter no invoices (status {status})")
        return body
