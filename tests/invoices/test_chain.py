"""Invoices for the chain's bills."""

import csv
import json
import re
from fractions import Fraction

import pytest

from allmend_apps.registry.messages_pb2 import MsgEnrol
from allmend_apps.tariffs import packing
from allmend_apps.tariffs.accounts import commitments_hash
from allmend_apps.tariffs.messages_pb2 import MsgCorrect, MsgEscrow, MsgOpenEscrow
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_node.audit import Audited
from allmend_node.billing.members import Member, MemberMeter, Person
from allmend_node.cli import main
from allmend_node.invoices.book import Book, is_member
from allmend_node.invoices.drafts import draft_from_chain
from allmend_node.invoices.issuer import load_issuer
from allmend_node.invoices.records import period_in
from allmend_node.invoices.runs import issue
from allmend_node.invoices.tenancies import Tenancy
from allmend_node.trustee.paillier import TrusteeKey
from tests.invoices.helpers import ISSUER, READINGS, codes, pdf_text
from tests.portal.client import words
from tests.portal.test_public import site_of
from tests.support.cli import allmend
from tests.support.community import CALENDAR, DAY, SLOTS
from tests.support.local_chain import LocalChain, key_of
from tests.support.recording import RecordedChain


def test_corrections_thin_slots_and_missing_bills():
    with LocalChain() as chain:
        members = [Tenancy(Person("A member"), str(at), address=meter.address) for at, meter in enumerate(chain.meters)]

        def draft():
            return draft_from_chain(period_in(Audited(chain.genesis, 0, b"", chain.state, 0), None), members)

        chain.round(SLOTS[0], [(30_000, 0), (10_000, 0), (0, 10_000)])
        chain.seal_all(SLOTS[1], [(10_000, 0)])
        chain.close()
        for meter in chain.meters[:2]:
            chain.prove_bill(meter)
        assert "2 has proved no bill for 1 day" in draft().gaps
        chain.prove_bill(chain.meters[2])
        chain.accept(chain.admin, MsgCorrect(meter=chain.meters[1].address, period_end=DAY + 1, amount=-50, reason=1))
        whole = draft()
    assert [(figures.total, figures.saving) for _, figures in whole.items] == [(803, 37), (148, 12), (-90, 30)]
    statement = whole.statement
    assert (statement.members, statement.coupling_point, statement.grid_import_wh) == (861, 840, 40_000)


def close_an_hour(chain):
    chain.round(SLOTS[0], [(10_000, 0), (30_000, 0), (0, 20_000)])
    chain.round(SLOTS[1], [(10_000, 0), (10_000, 0), (0, 40_000)])
    chain.close()
    for meter in chain.meters:
        chain.prove_bill(meter)
    return period_in(Audited(chain.genesis, 0, b"", chain.state, 0), None)


@pytest.mark.e2e
def test_shared_energy_a_shared_meter_and_the_link_to_the_bill(tmp_path):
    leg = Tariff(local_buy=140_000, local_sell=120_000, shared_only=True, grid_buy=300_000, grid_sell=80_000)
    leg.shared_grid_fee = 102_000
    (tmp_path / "issuer").write_text(ISSUER + 'portal_url = "https://sun.example.org/"')
    with LocalChain(tariffs=[leg]) as chain:
        a, b, roof = (meter.address for meter in chain.meters)
        members = [
            Tenancy(Person("Ada"), "a", address=a),
            Tenancy(Person("Ben"), "b", address=b, share=Fraction(2, 5)),
            Tenancy(Person("Cy"), "roof", address=roof),
            Tenancy(Person("Owner"), "*", is_owner=True),
        ]
        draft, book = draft_from_chain(close_an_hour(chain), members), Book(tmp_path / "book")
        run = issue(book, draft, load_issuer(tmp_path / "issuer"), DAY + 1, allow_gaps=True)
        by_name = {each.addressee.person.name: each for each in run.documents}
        [link] = [code[0] for code in codes(run.pdf(by_name["Ada"])) if len(code) == 1]
        site, path = site_of(chain), link.removeprefix("https://sun.example.org/portal")
        page = site.get(path, follow_redirects=True)
        assert f"/audit/bills/{a}/" in str(page.url) and "2.10" in words(page)
        assert {site.get(wrong).status_code for wrong in (path + "0", "/v/aaaaaaaaaa-1", "/v/x")} == {404}
    assert len(link) < 55 and link.removeprefix("https://") in pdf_text(run.pdf(by_name["Ada"]))
    assert {name: (each.kind, each.figures.total) for name, each in by_name.items()} == {
        "Ada": ("invoice", 210),
        "Ben": ("invoice", 140),
        "Owner": ("invoice", 210),
        "Cy": ("payout", -480),
    }
    assert (by_name["Ada"].figures.saving, draft.statement.coupling_point, draft.statement.margin) == (87, 0, 80)
    ben = Member(1, Person("Ben"), (MemberMeter("b", b, share=Fraction(2, 5)),))
    assert book.forget(is_member(ben)) == [by_name["Ben"].number]


def test_a_meter_that_joined_late_owes_only_its_own_days():
    with LocalChain() as chain:
        late = key_of("late").address
        chain.accept(chain.admin, MsgEnrol(meter=late, slot=CALENDAR.first_slot(DAY + 20)))
        chain.round(SLOTS[0], [(30_000, 0), (10_000, 0), (0, 10_000)])
        chain.close(DAY + 31)
        chain.prove_bill(chain.meters[0], DAY + 31)
        period = period_in(Audited(chain.genesis, 0, b"", chain.state, 0), None)
    addresses = {"first": chain.meters[0].address, "second": chain.meters[1].address, "late": late}
    gaps = draft_from_chain(period, [Tenancy(Person(name), name, address=at) for name, at in addresses.items()]).gaps
    assert {"late has proved no bill for 11 days", "second has proved no bill for 31 days"} <= set(gaps)


@pytest.mark.e2e
def test_a_member_verifies_an_invoice_against_a_real_record(office):
    office.set_readings({meter: readings[:3] for meter, readings in READINGS.items()})
    folder = office.folder
    allmend("demo", "--readings", folder / "readings", "--validators", 1, "--private", "--out", folder / "demo")
    pseudonyms = dict(list(csv.reader((folder / "demo/pseudonyms.csv").read_text().splitlines()))[1:])
    office.write(
        chain="\n".join(
            ["meter,name,address", *(f"{meter},Member {meter},{address}" for meter, address in pseudonyms.items())]
        )
    )
    run = [
        "invoice",
        "issue",
        "--record",
        folder / "demo/record",
        "--issuer",
        folder / "issuer",
        "--members",
        folder / "chain",
    ]
    result = json.loads(allmend(*run, "--book", folder / "proved", "--allow-gaps", "--json").stdout)
    offline = office("preview")
    keys = ("meter", "total", "saving", "community_import_wh", "grid_import_wh", "gaps")
    assert [[each[key] for key in keys] for each in result["documents"]] == [
        [each[key] for key in keys] for each in offline["documents"]
    ]
    assert result["statement"] == offline["statement"]

    text = pdf_text(folder / "proved/run-00001" / f"{result['documents'][0]['number']}.pdf")
    address = re.search(r"your meter is called (allmend1\w+)", text)[1]
    proof = json.loads(allmend("invoice", "proof", "record", address, "--json", cwd=folder / "demo").stdout)
    assert [bill["total"] for bill in proof["bills"]] == ["1.78"]
    assert proof["genesis_hash"] not in text and "allmend invoice" not in text


@pytest.mark.e2e
def test_the_record_proves_a_correction_that_has_no_bill_beside_it(capsys):
    with RecordedChain() as chain:
        dead, other = chain.meters[:2]
        chain.close(DAY + 3)
        for amount in (1234, -34):
            chain.accept(chain.admin, MsgCorrect(meter=dead.address, period_end=DAY + 3, amount=amount, reason=1))
        proof = "invoice", "proof", str(chain.export())
        assert main([*proof, dead.address, "--json"]) == 0
        (row,) = json.loads(capsys.readouterr().out)["bills"]
        assert list(row.values()) == ["2024-06-03", "2024-06-05", "3 4", None, None, "12.00", "12.00"]
        assert main([*proof, dead.address]) == 0 and "12.00" in capsys.readouterr().out
        assert main([*proof, other.address]) == 1


@pytest.mark.e2e
def test_invoices_say_what_happened_and_add_up_to_the_period(tmp_path):
    """One meter proves its bill, one is billed from escrow for a day of three, and one has only a correction."""
    trustee, end = TrusteeKey.generate(), DAY + 3
    with LocalChain(trustee_key=trustee.public) as chain:
        proved, escrowed, dead = chain.meters
        chain.round(SLOTS[0], [(30_000, 0), (10_000, 0), (0, 10_000)])
        openings = chain.openings(escrowed, SLOTS[0], CALENDAR.first_slot(DAY + 1))
        ciphertext = packing.encrypt(trustee.public, packing.pack(openings))
        digest = commitments_hash(openings.commitments())
        chain.accept(escrowed, MsgEscrow(day=DAY, commitments_hash=digest, ciphertext=ciphertext))
        chain.close(end)
        chain.prove_bill(proved, end)
        plaintext, randomness = trustee.open(ciphertext)
        chain.accept(
            chain.admin,
            MsgOpenEscrow(
                meter=escrowed.address, period_end=end, end_day=DAY + 1, plaintext=plaintext, randomness=randomness
            ),
            MsgCorrect(meter=dead.address, period_end=end, amount=1234, reason=1),
        )
        period = period_in(Audited(chain.genesis, 0, b"", chain.state, 0), None)
    members = [Tenancy(Person("A member"), str(at), address=meter.address) for at, meter in enumerate(chain.meters)]
    draft = draft_from_chain(period, members)
    (tmp_path / "issuer").write_text(ISSUER)
    book = Book(tmp_path / "book")
    run = issue(book, draft, load_issuer(tmp_path / "issuer"), end, allow_gaps=True)

    totals = {each.addressee.proof.address: each.figures.total for each in run.documents}
    assert totals == {bill.address: bill.total for bill in period.bills}
    assert sum(totals.values()) == draft.statement.members == 593 + 198 + 1234
    first, second, third = (pdf_text(run.pdf(each)) for each in book.verify()[0].documents)
    assert "Your meter proved this bill" in first and "escrow" not in first and "no bill" not in first
    assert "opened from its escrow" in second and "Days without a bill" in second and "their fees: 2." in second
    assert "Correction 12.34" in third and "their fees: 3." in third and "Reason" not in third
    assert not any(claim in text for text in (second, third) for claim in ("meter proved", "no gaps"))
    row = list(csv.DictReader((run.folder / "invoices.csv").read_text().splitlines()))[2]
    assert (row["total"], row["grid_import_wh"], row["gaps"]) == ("12.34", "", "")
