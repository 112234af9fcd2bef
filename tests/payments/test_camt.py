import io
import zipfile
from dataclasses import replace

import pytest

from allmend_chain.errors import InputError
from allmend_node.payments.camt import MAX_BYTES, read_reports
from tests.payments.helpers import day
from tests.support.camt import IBAN, Entry, Paid, batch, entry, notification, statement, validated


def movements(data):
    return [each for report in read_reports("bank.xml", data) for each in report.movements]


def zipped(**files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name.replace("_", "."), content)
    return file.getvalue()


@pytest.mark.parametrize("version", [2, 4, 8, 13])
@pytest.mark.parametrize("make", [statement, notification])
def test_every_version_gives_the_same_payments(make, version):
    data = make(
        batch(Paid(1050, "RF18 5390 0754 7034", name="Anna Müller", iban=IBAN), Paid(2000, text="thanks")),
        entry(-700, name="Grid", end_to_end="E1", day="2025-07-11"),
        entry(-1050, "RF18539007547034", name="Anna Müller", is_reversal=True),
        replace(entry(900, text="abroad"), cents=850, charges=50),
        entry(999, status="PDNG"),
        version=version,
    )
    validated(data)
    [report] = read_reports("bank.xml", data)
    assert (report.account, report.currency, report.notes) == (IBAN, "CHF", ("1 entry is not booked yet",))
    assert [(each.cents, each.reference or each.end_to_end or each.text, each.name) for each in report.movements] == [
        (1050, "RF18539007547034", "Anna Müller"),
        (2000, "thanks", ""),
        (-700, "E1", "Grid"),
        (-1050, "RF18539007547034", "Anna Müller"),
        (900, "abroad", ""),
        (-50, "", ""),
    ]
    assert [each.is_return for each in report.movements] == [False, False, False, True, False, False]
    assert report.movements[2].day == day("07-11")


def test_a_reversal_whose_details_keep_their_first_sign_takes_money_back():
    reversal = Entry(-300, (Paid(100, "RF1"), Paid(200, "RF2")), is_reversal=True)
    assert [each.cents for each in movements(statement(reversal))] == [-100, -200]


def test_details_that_do_not_add_up_are_not_believed():
    [report] = read_reports("bank.xml", statement(Entry(250, (Paid(100, "RF1"), Paid(200, "RF2")))))
    assert [(each.cents, each.reference, each.is_batch) for each in report.movements] == [(250, "", True)]
    assert "do not add up" in report.notes[0]


def test_a_payment_made_in_another_currency_counts_as_booked():
    data = statement(entry(9400, "RF1")).replace(b'</Refs><Amt Ccy="CHF">94.00', b'</Refs><Amt Ccy="EUR">100.00')
    assert [(each.cents, each.reference) for each in movements(data)] == [(9400, "RF1")]


def test_other_encodings_prefixes_and_a_zip_read_alike():
    data = statement(entry(100, name="Zoë"))
    text = data.decode()
    prefixed = text.replace("<", "<c:").replace("<c:/", "</c:").replace("<c:?", "<?").replace("xmlns=", "xmlns:c=")
    forms = [text.encode("utf-16"), text.replace("UTF-8", "ISO-8859-1").encode("latin-1"), prefixed.encode()]
    for form in [*forms, b"\xef\xbb\xbf" + data, zipped(a_XML=data, a_pdf=b"%PDF", __a_xml=b"\0")]:
        assert movements(form) == movements(data)


def test_a_payers_words_stay_one_short_line():
    [movement] = movements(statement(entry(100, name="A\n\u202eB\x9b", text="x" * 5000)))
    assert (movement.name, len(movement.text)) == ("A B", 300)


GOOD = statement(entry(1000, "RF1"))
ENTITY = GOOD.replace(b"<Document", b'<!DOCTYPE d [<!ENTITY a "aaaa">]><Document')
BAD = {
    "entity": (ENTITY, "DOCTYPE"),
    "entity in UTF-16": (ENTITY.decode().encode("utf-16"), "DOCTYPE"),
    "cut off": (GOOD[:-40], "not well-formed"),
    "stray byte": (GOOD.replace(b"RF1", b"\xc3\xbc\xff"), "damaged.*download it again"),
    "CSV": (b"date;amount\n", "neither camt.053 nor camt.054"),
    "empty": (b"", "neither camt.053 nor camt.054"),
    "camt.052": (GOOD.replace(b"BkToCstmrStmt", b"BkToCstmrAcctRpt"), "neither camt.053"),
    "balance": (GOOD.replace(b"10.00", b"12.00", 1), "closing balance by 2.00"),
    "comma": (GOOD.replace(b"10.00", b"10,00"), "'10,00' is not a valid Amt"),
    "part of a cent": (GOOD.replace(b"10.00", b"10.005"), "not a valid Amt"),
    "exponent": (GOOD.replace(b"10.00", b"1e999"), "not a valid Amt"),
    "direction": (GOOD.replace(b"CRDT", b"PLUS"), "not a valid CdtDbtInd"),
    "no status": (GOOD.replace(b"<Sts><Cd>BOOK</Cd></Sts>", b""), "not a valid Sts"),
    "date": (GOOD.replace(b"2025-07-10", b"10.07.2025"), "not a valid Dt"),
    "two currencies": (GOOD.replace(b"CHF", b"EUR", 1), "on an account in"),
    "broken ZIP": (zipped(a_xml=GOOD)[:-30], "damaged"),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_file_is_refused_with_its_cause(name):
    with pytest.raises(InputError, match=f"bank.xml.*{BAD[name][1]}"):
        movements(BAD[name][0])


def test_a_statement_ends_when_it_was_drawn():
    data = statement(entry(1), until="2025-07-31").replace(b"2025-07-31T", b"2025-07-20T")
    assert read_reports("bank.xml", data)[0].days == range(day("07-10"), day("07-21"))


def test_size_is_limited_also_inside_a_zip():
    large = GOOD + b" " * MAX_BYTES
    for data in (large, zipped(a_xml=large), zipped(**{f"a{number}_xml": b"" for number in range(1001)})):
        with pytest.raises(InputError, match="20 MiB and 1000 files"):
            movements(data)
