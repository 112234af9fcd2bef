"""The folder of numbered runs. Nothing in a run changes, except that a person can be erased from it.

A run's run.json holds figures and hashes, and the hash of the run before. What is personal is in each document's own
two files and in invoices.csv, which is made from those.
"""

import fcntl
import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from allmend_apps.calendar import LAST_DAY
from allmend_chain.errors import CheckFailed
from allmend_chain.files import sync_folder, write_file
from allmend_chain.formats import require_readable
from allmend_node.billing.members import Member, Person
from allmend_node.billing.plan import overlap
from allmend_node.invoices.documents import Addressee, Document, Figures, Statement, Supply
from allmend_node.invoices.issuer import Issuer
from allmend_node.invoices.listing import documents_csv

FORMAT = 2
_MANIFEST, _SEAL, _LIST = "run.json", "run.sha256", "invoices.csv"
_LOGO = "logo"


@dataclass(frozen=True)
class Run:
    folder: Path
    digest: str
    issuer: Issuer
    statement: Statement | None  # None for a credit note
    documents: tuple[Document, ...]
    hashes: Mapping[str, str]  # by file name
    format: int = FORMAT
    # What it was issued in spite of: how many gaps, provisional values, and doubts of each kind.
    accepted: Mapping[str, int] = field(default_factory=dict)
    # The same in words, by the number of the document that it is about. They are erased with the person.
    remarks: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def pdf(self, document: Document) -> Path:
        return self.folder / f"{document.number}.pdf"


class Book:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.preview = folder / "preview"
        self._draft = folder / ".draft"

    def runs(self) -> list[Run]:
        """Raises CheckFailed if one was changed or removed."""
        runs: list[Run] = []
        for number, folder in enumerate(sorted(self.folder.glob("run-[0-9][0-9][0-9][0-9][0-9]")), 1):
            if folder != self._run_folder(number):
                raise CheckFailed(f"{self._run_folder(number)} is missing")
            runs.append(_load(folder, runs[-1].digest if runs else ""))
        return runs

    def verify(self) -> list[Run]:
        """Checks every file as well."""
        runs = self.runs()
        for run in runs:
            erased = {document.number for document in run.documents if document.addressee is None}
            for name, digest in run.hashes.items():
                if Path(name).stem not in erased:
                    _checked(run.folder / name, digest)
            _checked(run.folder / _LIST, _hash(documents_csv(run.documents, run.format).encode()))
        return runs

    @contextmanager
    def locked(self) -> Iterator[None]:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(self.folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        finally:
            os.close(descriptor)

    def append(
        self,
        issuer: Issuer,
        statement: Statement | None,
        documents: Sequence[Document],
        files: Mapping[str, bytes],
        accepted: Mapping[str, int] | None = None,
        remarks: Mapping[str, Sequence[str]] | None = None,
    ) -> Run:
        """Whole or not at all. Call it while `locked`."""
        runs = self.runs()
        # The salt keeps anyone from confirming a guess at an erased person against the hash.
        personal = {
            f"{each.number}.json": _json(
                {
                    "salt": secrets.token_hex(16),
                    "addressee": asdict(each)["addressee"],
                    "accepted": (remarks or {}).get(each.number, ()),
                }
            )
            for each in documents
        }
        files = {**files, **personal, **({_LOGO: issuer.logo} if issuer.logo else {})}
        manifest = _json(
            {
                "previous": runs[-1].digest if runs else "",
                "issuer": {key: value for key, value in asdict(issuer).items() if key != "logo"},
                "statement": asdict(statement) if statement else None,
                "accepted": accepted or {},
                "documents": [asdict(replace(document, addressee=None)) for document in documents],
                "hashes": {name: _hash(content) for name, content in files.items()},
            }
        )
        files |= {_MANIFEST: manifest, _SEAL: f"{_hash(manifest)}  {_MANIFEST}\n".encode()}
        self._fill(self._draft, files | {_LIST: documents_csv(documents).encode()})
        self._draft.rename(self._run_folder(len(runs) + 1))
        # A run that vanished would have its numbers issued again.
        sync_folder(self.folder)
        shutil.rmtree(self.preview, ignore_errors=True)
        return self.runs()[-1]

    def show(self, files: Mapping[str, bytes]) -> None:
        """Replace the preview."""
        with self.locked():
            self._fill(self.preview, files)

    def find(self, chosen: Callable[[Addressee], bool]) -> list[tuple[Run, Document]]:
        return [
            (run, each) for run in self.runs() for each in run.documents if each.addressee and chosen(each.addressee)
        ]

    def forget(self, chosen: Callable[[Addressee], bool]) -> list[str]:
        """Erase the chosen addressees for good, and return their documents' numbers. The figures stay."""
        if not self.folder.exists():
            return []
        with self.locked():
            for folder in (self.preview, self._draft):
                shutil.rmtree(folder, ignore_errors=True)
            found = self.find(chosen)
            for run, document in found:
                write_file(run.folder / f"{document.number}.erased", "", private=True)
            # Goes by the marks, so that it also completes an erasure that was interrupted.
            for run in self.runs():
                erased = [document.number for document in run.documents if document.addressee is None]
                if erased:
                    _write(run.folder / _LIST, documents_csv(run.documents, run.format).encode())
                    names = [f"{number}.{kind}" for number in erased for kind in ("pdf", "json")]
                    for path in [*map(run.folder.joinpath, names), *run.folder.glob(f".{_LIST}.*")]:
                        path.unlink(missing_ok=True)
        return [document.number for _, document in found]

    def _run_folder(self, number: int) -> Path:
        return self.folder / f"run-{number:05}"

    def _fill(self, folder: Path, files: Mapping[str, bytes]) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(mode=0o700)
        for name, content in files.items():
            _write(folder / name, content)


def cancelled_numbers(runs: Sequence[Run]) -> set[str]:
    notes = (document for run in runs for document in run.documents if document.credits)
    return {note.credits for note in notes if note.figures.lines[0].key == "cancellation"}


def standing_documents(runs: Sequence[Run]) -> list[Document]:
    """The invoices and producers' credit notes that are not cancelled."""
    cancelled = cancelled_numbers(runs)
    return [each for run in runs for each in run.documents if not each.credits and each.number not in cancelled]


def is_member(member: Member) -> Callable[[Addressee], bool]:
    """By number or chain address. Where an invoice has neither, by name together with the meter or the street."""

    def chosen(addressee: Addressee) -> bool:
        if addressee.member is not None:
            return addressee.member == member.number
        # Members may have one address in turn, or each a share of it.
        if any(
            each.proof and each.proof.address == meter.address and each.share == "1" and overlap(each.days, meter.days)
            for each in addressee.supplies or [Supply("", 0, LAST_DAY, proof=addressee.proof)]
            for meter in member.meters
            if meter.share == 1 and not meter.is_owner
        ):
            return True
        if member.is_called(addressee.person.name) and set(addressee.addresses) & set(member.addresses):
            return True
        same_home = bool(member.person.street) and _home(addressee.person) == _home(member.person)
        return member.is_called(addressee.person.name) and (
            same_home or any(map(member.meters_called, addressee.meters))
        )

    return chosen


def _home(person: Person) -> tuple[str, ...]:
    return person.street.casefold(), person.house_number.casefold(), person.postcode


def _load(folder: Path, previous: str) -> Run:
    digest = _read(folder / _SEAL)[:64].decode("ascii", "replace")
    data = json.loads(_checked(folder / _MANIFEST, digest))
    require_readable(folder, data["format"], FORMAT)
    if data["previous"] != previous:
        raise CheckFailed(f"the run before {folder} is not the one that it was issued after")
    logo = _checked(folder / _LOGO, data["hashes"][_LOGO]) if _LOGO in data["hashes"] else b""
    issuer = Issuer(**data["issuer"] | {"person": Person(**data["issuer"]["person"]), "logo": logo})
    documents, remarks = [], {}
    for entry in data["documents"]:
        addressee, name = None, f"{entry['number']}.json"
        if not (folder / name).with_suffix(".erased").exists():
            personal = json.loads(_checked(folder / name, data["hashes"][name]))
            addressee = Addressee.from_json(personal["addressee"])
            if personal.get("accepted"):
                remarks[entry["number"]] = personal["accepted"]
        # The first format printed these two, and did not keep them.
        payment = {"due": entry["date"] + issuer.payment_days, "reference": issuer.reference(entry["number"])}
        parsed = {"figures": Figures.from_json(entry["figures"]), "addressee": addressee}
        documents.append(Document(**payment | entry | parsed))
    statement = data["statement"] and Statement(**data["statement"])
    accepted = data.get("accepted", {})
    return Run(folder, digest, issuer, statement, tuple(documents), data["hashes"], data["format"], accepted, remarks)


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise CheckFailed(f"{path} is missing") from None


def _checked(path: Path, digest: str) -> bytes:
    content = _read(path)
    if _hash(content) != digest:
        raise CheckFailed(f"{path} was changed after it was issued: restore it from a backup")
    return content


def _write(path: Path, content: bytes) -> None:
    write_file(path, content, private=True)
    path.chmod(0o400)


def _json(data: dict[str, object]) -> bytes:
    return json.dumps({"format": FORMAT} | data, indent=1, ensure_ascii=False).encode()


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
