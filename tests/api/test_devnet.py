"""One devnet, whose tests follow each other."""

import subprocess
import sys

import pytest

import allmend
from allmend import CheckFailed, InputError, Readings

pytestmark = pytest.mark.e2e
ZONE = "America/New_York"
MORNING = allmend.synthetic_readings(3, "2025-06-21", zone=ZONE).between("2025-06-21T09:00", "2025-06-21T10:00")


def one(start, wh, meter="house01"):
    return Readings.of(start, {meter: [(wh, 0)]}, zone=ZONE)


@pytest.fixture(scope="module")
def net():
    with allmend.devnet(MORNING.meters, "2025-06-21", zone=ZONE, window_seconds=120) as net:
        net.feed(MORNING)
        yield net


@pytest.fixture(scope="module")
def closed(net):
    return net.close_period("2025-06-21")


def test_part_of_a_day_is_billed_as_from_files(net, closed):
    from_files = allmend.bill(MORNING)
    assert (closed.bills, closed.tallies, closed.unbilled) == (from_files.bills, from_files.tallies, ())
    assert [bill.gaps for bill in closed.bills] == [92] * 3
    assert net.period("2025-06-21") == closed
    with pytest.raises(InputError, match="no closed period"):
        net.period("2025-06-22")


@pytest.mark.parametrize(
    ("readings", "said"),
    [
        (one("2025-06-22", 1, "nobody"), "no meter 'nobody'"),
        (one("2025-06-20T23:45", 1), "starts on 2025-06-21"),
        (one("2199-01-01", 1), "has not ended"),
        (one("2025-06-22", 65_536), "16 `reading_bits`"),
        (one("2025-06-21T09:00", 60_000), "another reading"),
        (one("2025-06-21T15:00", 1), "has proved its bill"),
        (Readings.of("2025-06-22", {"house01": [(1, 0)]}), "name no zone"),
    ],
)
def test_a_reading_that_would_miss_the_bill_is_refused(net, closed, readings, said):
    with pytest.raises(InputError, match=said):
        net.feed(readings)


def test_a_day_that_has_not_ended_is_refused_at_once(net, closed):
    with pytest.raises(allmend.AllmendError, match=r"400 days|not ended"):
        net.close_period("2199-01-01")


def test_an_audit_finds_the_same_period_and_refuses_a_changed_record(net, closed, tmp_path):
    record = net.save_record(tmp_path / "record")
    assert allmend.audit(record, addresses=net.addresses).periods == (closed,)
    lines = record.read_text().splitlines(keepends=True)
    record.write_text("".join(lines[:3] + lines[4:]))
    with pytest.raises(CheckFailed):
        allmend.audit(record)


def test_an_audit_does_not_run_the_calling_script_again(net, closed, tmp_path):
    record = net.save_record(tmp_path / "record")
    script = "import allmend, allmend_node.audit as a; print('once'); a._BATCH = 2; allmend.audit('record')"
    (tmp_path / "script.py").write_text(script)
    assert subprocess.check_output([sys.executable, "script.py"], cwd=record.parent, text=True) == "once\n"


def test_a_tally_is_provisional_until_the_meter_that_was_offline_is_back():
    noon = Readings.of("2025-06-21T12:00", {f"m{n}": [(2**n, 0)] for n in range(9)}, zone=ZONE)
    with allmend.devnet(noon.meters, "2025-06-21", zone=ZONE, window_seconds=8, producers=[]) as net:
        net.feed(noon)
        net.take_offline("m8")
        net.run()
        (early,) = net.tallies("2025-06-21")
        assert (early.provisional, early.meters, early.import_wh) == (True, 3, 0b11100000)
        net.bring_online("m8")
        period = net.close_period("2025-06-21")
        (final,) = net.tallies("2025-06-21")
    assert (final.provisional, final.late, (final,)) == (False, 1, period.tallies)
    assert period.bills == allmend.bill(noon).bills
