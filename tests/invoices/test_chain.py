"""Invoices for the chain's bills."""

import csv
import json

import pytest

from allmend_apps.registry.messages_pb2 import MsgEnrol
from allmend_apps.tariffs.messages_pb2 import MsgCorrect
from allmend_node.audit import Audited
from allmend_node.billing.members import Person
from allmend_node.invoices.drafts import draft_from_chain
from allmend_node.invoices.records import period_in
from allmend_node.invoices.tenancies import Tenancy
from tests.invoices.helpers import READINGS, pdf_text
from tests.support.cli import allmend
from tests.support.community import CALENDAR, DAY, SLOTS
from tests.support.local_chain import LocalChain, key_of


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
        chain="\n".join(["meter,name,address", *(f"{meter},Member,{address}" for meter, address in pseudonyms.items())])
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
    command = text[text.index("allmend invoice proof") :].split()[1:5]
    proof = json.loads(allmend(*command, "--json", cwd=folder / "demo").stdout)
    assert proof["genesis_hash"] in text and [bill["total"] for bill in proof["bills"]] == ["1.78"]
