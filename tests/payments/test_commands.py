"""A month in an admin's folder, from real invoices to an erased member."""

import json
import zipfile
from decimal import Decimal

import pytest
import zxingcpp
from pypdfium2 import PdfDocument

from allmend_node.admin.backup import back_up, restore
from allmend_node.admin.home import AdminHome
from allmend_node.billing.member_terms import MemberTerms
from allmend_node.billing.members import MemberMeter
from allmend_node.cli import main
from allmend_node.invoices.book import Book
from allmend_node.payments.ledger import open_ledger
from allmend_node.payments.mail import queue_again
from tests.invoices.helpers import Office
from tests.payments.helpers import ANNA, BEAT, REF_A, REF_B, ROOF, A, B
from tests.support.camt import entry, statement, validated
from tests.support.folder import found_without_chain
from tests.support.mail import PASSWORD, MailServer

ANNAS_IBAN = "DE89370400440532013000"


def traces(folder, *words):
    """The files below a folder, and inside its archives, that hold one of the words."""
    contents = {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    for path in folder.rglob("*.zip"):
        with zipfile.ZipFile(path) as archive:
            contents |= {f"{path.name}/{name}": archive.read(name) for name in archive.namelist()}
    return [name for name, data in contents.items() if any(word.encode() in name.encode() + data for word in words)]


@pytest.mark.e2e
def test_a_month(tmp_path, capsys):
    Office(tmp_path, capsys)
    kept = tmp_path / "kept"
    home = AdminHome(kept / "home")
    found_without_chain(home)
    numbers = []
    with home.members() as table:
        for member, meter in ((ANNA, "a"), (BEAT, "b"), (ROOF, "roof")):
            numbers.append(table.add(member.person))
            table.set_meters(numbers[-1], [MemberMeter(meter)])
        table.set_terms(numbers[2], MemberTerms(ROOF.terms.iban, vat_status="none"))

    def run(*arguments, expect=0):
        code = main([*map(str, arguments), f"--home={home.path}", "--json"])
        out, notes = capsys.readouterr()
        assert code == expect, notes
        return notes if expect else json.loads(out)

    def pay(*arguments, **options):
        return run("payments", *arguments, "--date=2025-08-20", **options)

    def bank(*entries, **options):
        (tmp_path / "bank.xml").write_bytes(statement(*entries, until="2025-08-19", **options))
        return pay("import", tmp_path / "bank.xml")

    files = [f"--{name}={tmp_path / name}" for name in ("issuer", "tariff")]
    run("invoice", "issue", tmp_path / "readings", *files, "--date=2025-07-01")
    owed = {each["number"]: int(Decimal(each["open"]) * 100) for each in pay("open")}
    assert pay("zip", "run-00001", "--out", kept / "all.zip")["documents"] == 3
    assert zipfile.ZipFile(kept / "all.zip").namelist()[0] == f"{A}-Anna-Muller.pdf"

    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    with MailServer(tmp_path) as server:
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in server.settings.items()]
        assert PASSWORD not in str(pay("settings", *flags, "--password-file", tmp_path / "password"))
        server.on_recipient = lambda address: f"550 {address} is unknown" if "anna" in address else None
        assert "1 of 3" in pay("send", expect=1)
        pay("posted", A)
        paid = entry(owed[A] - 5, REF_A, name="A. MUELLER-GRAF", iban=ANNAS_IBAN), entry(1000, REF_B)
        strays = entry(11, name="MUELLER ANNA"), entry(12, name="Mrs M", iban=ANNAS_IBAN), entry(13, name="Stranger")
        assert bank(*paid, *strays) == {"new": 5, "known": 0, "matched": 2, "unknown": 3, "notes": []}
        assert [each["document"] for each in pay("remind", B)] == [f"{B}-R1"]
        assert [each["document"] for each in pay("send")] == [f"{B}-R1"]
    [page] = PdfDocument(next(server.messages[-1].iter_attachments()).get_content())
    code = zxingcpp.read_barcode(page.render(scale=3).to_pil()).text.splitlines()
    assert {REF_B, str(Decimal(owed[B] - 1000).scaleb(-2))} <= set(code)

    assert "No such file" in pay("transfers", "--out", tmp_path / "nowhere/pain.xml", expect=2)
    made = pay("transfers", "--out", kept / "pain.xml")
    assert Decimal(validated((kept / "pain.xml").read_bytes()).findtext(".//CtrlSum")) * 100 == -owed["CN-2025-00001"]
    assert "no payment to put" in pay("transfers", "--out", kept / "again.xml", expect=2)
    assert not (kept / "again.xml").exists()
    pay("file", made["id"], "--out", kept / "again.xml")
    assert (kept / "again.xml").read_bytes() == (kept / "pain.xml").read_bytes()
    pay("journal", "--out", kept / "journal.csv")
    run("admin", "export", numbers[1], "--out", tmp_path / "beat.zip")
    history = zipfile.ZipFile(tmp_path / "beat.zip").read("payments.csv").decode()
    assert [line.split(",")[1:3] for line in history.splitlines()[1:]] == [
        [B, "payment"],
        [f"{B}-R1", "reminder"],
        [B, "sent"],
        [f"{B}-R1", "sent"],
    ]
    back_up(home, kept / "backup.zip")
    assert traces(kept, PASSWORD) == ["smtp.password"]

    words = "Anna", "ANNA", "MUELLER", "Mrs M", "anna@", ANNAS_IBAN, "Łucja", ROOF.terms.iban
    assert "backup.zip/invoices/payments.sqlite" in traces(kept, "MUELLER")
    assert f"0.05 is open on {A}" in run("admin", "forget", numbers[0], expect=2)
    pay("write-off", A)
    run("admin", "forget", numbers[0])
    run("admin", "forget", numbers[2], "--force")
    assert traces(kept, *words) == []
    # The same statement brings no name back, and nor does a late payment.
    assert bank(*paid, *strays, entry(5, REF_A, name="Anna Müller"))["new"] == 1
    assert traces(kept, *words) == []
    assert [each["name"] for each in pay("list")] == ["", "", "Stranger"]
    assert run("invoice", "verify")["ok"]

    with open_ledger(Book(home.invoice_folder)) as ledger:
        queue_again(ledger, [B])
    back_up(home, tmp_path / "late.zip")
    home = AdminHome(tmp_path / "restored")
    restore(tmp_path / "late.zip", home)
    assert {each["document"]: each["state"] for each in pay("outbox")} == {B: "unsure", f"{B}-R1": "sent"}
