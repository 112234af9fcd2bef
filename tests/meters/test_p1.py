from decimal import Decimal

import pytest

from allmend_node.meters.checksums import p1_check
from allmend_node.meters.errors import Damaged
from allmend_node.meters.obis import Obis
from allmend_node.meters.signals import EXPORT, IMPORT, energy_registers, signals
from allmend_node.meters.telegram import Telegram, Value
from tests.meters.rig import events


def telegram(*lines, crc=True):
    text = "\r\n".join(["/XYZ5 test", "", *lines, "!"]).encode("latin-1")
    return text + (b"%04X\r\n" % p1_check(text) if crc else b"\r\n")


TARIFFS = telegram("1-3:0.2.8(50)", "1-0:1.8.1(000010.001*kWh)", "1-0:1.8.2(000000.020*kWh)", "1-0:2.8.1(3*Wh)")


def test_tariff_registers_add_up():
    [read] = events(TARIFFS)
    assert (energy_registers(read, IMPORT), energy_registers(read, EXPORT)) == ({1: 10_001, 2: 20}, {1: 3})
    assert signals(read)["energy_import"] == (10_021, "Wh")


def test_a_total_is_not_added_to_its_tariffs_nor_to_other_meters_or_periods():
    lines = "1-0:1.8.0(3*kWh)", "1-0:1.8.1(1*kWh)", "1-0:1.8.2(2*kWh)", "1-2:1.8.0(9*kWh)", "1-0:1.8.0*01(8*kWh)"
    assert energy_registers(events(telegram(*lines))[0], IMPORT) == {0: 3000}


def test_no_flipped_bit_changes_a_value():
    [good] = events(TARIFFS)
    for position in range(len(TARIFFS)):
        for bit in range(8):
            wire = TARIFFS[:position] + bytes([TARIFFS[position] ^ 1 << bit]) + TARIFFS[position + 1 :]
            assert all(event == good for event in events(wire) if isinstance(event, Telegram))


def test_a_telegram_cut_anywhere_does_not_spoil_the_next():
    for length in range(len(TARIFFS) - 2):
        assert [event for event in events(TARIFFS[:length] + TARIFFS) if isinstance(event, Telegram)] == events(TARIFFS)


def test_old_telegrams_have_no_crc_and_gas_on_a_second_line():
    gas = "0-1:24.3.0(260101120000)(00)(60)(1)(0-1:24.2.1)(m3)", "(00012.345)"
    [read] = events(telegram("1-0:1.8.1(00001.5*kWh)", *gas, crc=False))
    assert read.values[Obis.parse("0-1:24.3.0")] == Value(Decimal("12.345"), "m3", time="260101120000")


def test_a_crc_may_not_go_missing():
    line = "1-0:1.8.1(1*kWh)"
    assert isinstance(events(telegram("1-3:0.2.8(50)", line, crc=False))[0], Damaged)
    assert isinstance(events(telegram(line) + telegram(line, crc=False))[1], Damaged)


def test_an_odd_line_is_damage_only_where_no_crc_vouches_for_it():
    lines = "1-0:1.8.1(1*kWh)", "odd \xff"
    assert len(events(telegram(*lines))[0].values) == 1
    assert isinstance(events(telegram(*lines, crc=False))[0], Damaged)


def test_a_message_may_hold_the_marks_of_start_and_end():
    [read] = events(telegram("0-0:96.13.0(on/off at once!)", "1-0:1.8.1(1*kWh)"))
    assert read.values[Obis.parse("0-0:96.13.0")].content == "on/off at once!"


def test_a_crc_without_its_leading_zeros():
    wires = (telegram(f"1-0:1.8.1({number}*Wh)") for number in range(999))
    wire = next(wire for wire in wires if b"!0" in wire)
    assert events(wire.replace(b"!0", b"!")) == events(wire)


@pytest.mark.parametrize(
    ("line", "name", "signal"),
    [
        ("1-0:3.8.0(1.5*kVArh)", "reactive_energy_import", (1500, "varh")),
        ("1-0:1.7.0*255(-02.5*W)", "power_import", (-2.5, "W")),
        ("1-0:1.8.0(0.001*MWh)", "energy_import", (1000, "Wh")),
        ("0-1:24.2.1(260101120000W)(1.25*m3)", "0-1:24.2.1.255", (1.25, "m3")),
    ],
)
def test_signals_come_in_base_units(line, name, signal):
    assert signals(events(telegram(line))[0]) == {name: signal}
