"""What goes on whose document. The amounts are worked by hand."""

from collections import Counter
from fractions import Fraction
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from allmend_node.billing.inputs import Inputs
from allmend_node.billing.lines import KINDS
from allmend_node.billing.member_terms import NO_TERMS, MemberTerms, is_vat_number
from allmend_node.billing.members import Person
from allmend_node.invoices.drafts import draft_from_readings
from allmend_node.invoices.tenancies import Tenancy, read_tenancies
from allmend_node.invoices.wording import TEXTS
from tests.billing.helpers import FLAT, curve, day, plan
from tests.billing.test_holdings import DAYS, EVERYTHING, FIRST, WH, daily
from tests.billing.test_regimes import HOUR, NOON

AUSTRIA = 'bills = "shared"\ncurrency = "EUR"\n[[tariff]]\nlocal_buy = 0.12\nlocal_sell = 0.10\nvat_percent = 20\n'
STREET = {"a": daily(*[(10_000, 0)] * 3), "b": daily(*[(10_000, 0)] * 3), "roof": daily(*[(0, 10_000)] * 3)}


@pytest.fixture
def draft(tmp_path):
    def of(members, tariff=FLAT, meters=STREET, days=DAYS):
        (tmp_path / "members").write_text(members)
        inputs = Inputs({meter: curve(values, NOON) for meter, values in meters.items()}, days, None, {})
        return draft_from_readings(inputs, plan(tmp_path, tariff), read_tenancies(tmp_path / "members"))

    return of


def totals(draft):
    return [(to.person.name, to.meter, figures.total) for to, figures in draft.items]


@pytest.mark.parametrize(
    ("status", "paid", "owed", "vat_due"),
    [("none,,", 400, 0, 96), ("flat-rate,13,", 452, 0, 44), ("reverse-charge,20,ATU13585627", 400, 80, 96)],
)
def test_austrian_producers(draft, status, paid, owed, vat_due):
    members = f"meter,name,vat_status,vat_percent,vat_id\nA,A\nB,B\nP,P,{status}\n"
    run = draft(members, AUSTRIA, HOUR, range(day(NOON[:10]), day(NOON[:10]) + 1))
    assert [(each.total, each.is_payout) for _, each in run.items] == [(216, False), (360, False), (-paid, True)]
    assert [each.subtotals for _, each in run.items[:2]] == [((200_000, 180, 36),), ((200_000, 300, 60),)]
    assert (run.items[2][1].reverse_vat, run.statement.vat_due) == (owed, vat_due)
    assert run.statement.margin - vat_due == 80


def test_one_invoice_holds_a_members_meters_and_shares(draft):
    run = draft("meter,name,share\na,Ada\nb,Ada,20%\nb,Ben,80%\nroof,Ben\n")
    assert totals(run) == [("Ada", "a, b", 555 + 111), ("Ben", "b, roof", 444 - 270)]


def test_a_vat_status_parts_what_a_member_buys_from_what_it_sells(draft):
    run = draft("meter,name,vat_status,vat_percent,vat_id\na,Ada\nb,Ben\nroof,Ben,registered,10,CHE-107.787.577\n")
    assert [(each.total, each.vat, each.saving) for _, each in run.items[1:]] == [(555, 0, 165), (-297, -27, None)]
    assert run.statement.members == 2 * 555 - 297


def test_an_empty_flat_is_invoiced_to_the_owner(draft):
    members = "meter,name,to,role\na,Ada\nb,Ben,2025-06-02\nroof,Cy\n"
    unowned, owned = draft(members), draft(members + "*,Owner,,owner\n")
    assert totals(owned) == [("Ada", "a", 555), ("Ben", "b", 185), ("Owner", "b", 370), ("Cy", "roof", -270)]
    assert (owned.statement.margin, unowned.statement.margin) == (210, 210 - 370)
    assert any("add a row with the role owner" in note for note in unowned.notes)


def test_advances_count_for_each_first_of_a_month(draft):
    members = "meter,name,from,role,advance\na,Ada,,,2.50\nb,Ben,2025-06-02,,9\nroof,Cy\na,Owner,,owner,5\n"
    run = draft(members, days=range(day("2025-05-01"), DAYS.stop))
    assert [(each.advances, each.payable) for _, each in run.items[:2]] == [(500, 55), (0, 555)]
    assert "Owner: there is no invoice that settles the advance payments" in run.notes


@pytest.mark.parametrize(
    ("rows", "doubts"),
    [
        ("a,Ada,80\nb,Ada,80", ["advance:Ada"]),
        ("a,Ada,80\nb,Ada,15", []),
        ("a,Ada,80,,2025-05-31\nb,Ada,80,2025-06-01", []),
    ],
    ids=["repeated", "each its own", "a move"],
)
def test_an_advance_that_is_repeated_with_a_members_details_is_a_doubt(draft, rows, doubts):
    run = draft(f"meter,name,advance,from,to\n{rows}\nroof,Cy\n", days=range(day("2025-05-01"), DAYS.stop))
    assert [doubt.name for doubt in run.doubts] == doubts


def test_a_subtotal_for_each_rate(draft):
    charge = '[[tariff.charge]]\ndate = 2025-06-03\ntext = "Water"\namount = 100\nvat_percent = 2.6\nmeters = ["a"]\n'
    run = draft("meter,name\na,Ada\nb,Ada\nroof,Ada\n", FLAT + "vat_percent = 20\n" + charge)
    [(to, figures)] = run.items
    assert figures.subtotals == ((26_000, 10_000, 260), (200_000, 1110, 222))
    assert (figures.total, to.supplies[0].texts) == (10_260 + 1332 - 270, ("Water",))


def test_namesakes_stay_apart_and_an_admins_note_stays_private(draft):
    run = draft("meter,name,street,note,invoice_note\na,Ada,Lane,Pays late,Flat 3\nb,Ada\nroof,Cy\n")
    assert [to.terms.note for to, _ in run.items] == ["Flat 3", "", ""]
    assert any(note.startswith("Ada: rows with different details") for note in run.notes)


@pytest.mark.parametrize("right", ["CHE-107.787.577", "ATU13585627", "DE136695976", "FR40303265045"])
def test_a_vat_number_has_its_check_digit(right):
    assert is_vat_number(right) and not is_vat_number(right[:-1] + "0")


def test_every_kind_of_line_has_its_words():
    assert set(KINDS) <= TEXTS.keys()


MEMBERS = [(Person("Ada"), NO_TERMS), (Person("Ben"), MemberTerms(vat_status="flat-rate", vat_percent="13"))]


@st.composite
def tenants_of(draw, meter):
    """The meter in slices, each with its own moves and empty days. A row outside the period keeps the meter known."""
    rows = [Tenancy(Person("Gone"), meter, range(1))]
    for share in draw(st.sampled_from([[1], [Fraction(1, 3), Fraction(2, 3)], [Fraction(1, 7), Fraction(1, 2)]])):
        for ends in pairwise(sorted({DAYS.start, DAYS.stop, *draw(st.sets(st.sampled_from(DAYS)))})):
            if (place := draw(st.sampled_from([0, 1, None]))) is not None:
                person, terms = MEMBERS[place]
                rows.append(Tenancy(person, meter, range(*ends), place, share=Fraction(share), terms=terms))
    return rows


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    return plan(tmp_path_factory.mktemp("plan"), EVERYTHING)


@settings(max_examples=15, deadline=None)
@given(
    readings=st.fixed_dictionaries({meter: st.tuples(*[st.tuples(WH, WH)] * 3) for meter in "abc"}),
    tenants=st.tuples(*map(tenants_of, "abc")),
)
def test_every_wh_and_cent_is_on_exactly_one_document(everything, readings, tenants):
    inputs = Inputs({meter: curve(daily(*pairs)) for meter, pairs in readings.items()}, DAYS, None, {})
    rows = [Tenancy(Person("Owner"), "*", member=2, is_owner=True), *(row for own in tenants for row in own)]
    run = draft_from_readings(inputs, everything, rows)
    documents = [figures for _, figures in run.items]
    assert max(Counter((to.member, each.is_payout) for to, each in run.items).values()) == 1
    for side, direction in enumerate(("import", "export")):
        billed = sum(each.wh(f"{source}_{direction}") for each in documents for source in ("community", "grid"))
        assert billed == sum(pair[side] for pairs in readings.values() for pair in pairs)
    supplies = [supply for to in {to for to, _ in run.items} for supply in to.supplies]
    for meter in readings:
        for at in DAYS:
            assert sum(Fraction(each.share) for each in supplies if each.meter == meter and at in each.days) == 1
    for to in {to for to, _ in run.items}:
        drawn = sum(each.wh("community_import") + each.wh("grid_import") for own, each in run.items if own == to)
        exact = sum(Fraction(s.share) * readings[s.meter][at - FIRST][0] for s in to.supplies for at in s.days)
        assert abs(drawn - exact) <= sum(len(each.days) for each in to.supplies)
    for each in documents:
        assert sum(line.cents for line in each.lines) == each.total
        assert sum(subtotal.vat for subtotal in each.subtotals) == each.vat
    assert sum(each.total for each in documents) == run.statement.members
    # Each of up to nine spans is rounded by itself.
    before_producers_vat = run.statement.members - sum(each.vat for each in documents if each.is_payout)
    assert abs(before_producers_vat - inputs.bill(everything).balance.members) <= 6
