"""DLMS push: framing, reassembly, ciphering, layouts and profiles."""

from datetime import datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from allmend_chain.errors import InputError
from allmend_node.meters.capture import decode_capture
from allmend_node.meters.checksums import hdlc_check, p1_check
from allmend_node.meters.dlms import axdr
from allmend_node.meters.dlms.ciphering import Keys, decipher
from allmend_node.meters.dlms.mbus import MbusFrame
from allmend_node.meters.errors import Damaged, Incomplete, Malformed, WrongKey
from allmend_node.meters.obis import Obis
from allmend_node.meters.profiles import load_profile
from allmend_node.meters.signals import EXPORT, IMPORT, SIGNALS, energy_registers, signals
from allmend_node.meters.simulator.household import Household
from allmend_node.meters.simulator.messages import PUSH_STYLES, block_push, mbus_push, segment_push
from allmend_node.meters.telegram import MeterTime
from tests.meters.rig import KEYS, NOON, code, events, framed, notification, structure, telegrams, uint

HOUSE = Household(seed=7, solar_kw=6)
WH = structure(axdr.number(axdr.INT8, 1), axdr.number(axdr.ENUM, 30))


def frames_of(wire):
    frames = []
    while wire:
        size = wire[1] + 6 if wire[0] == 0x68 else int.from_bytes(wire[1:3]) % 0x800 + 2
        frames.append(wire[:size])
        wire = wire[size:]
    return frames


def values_of(body, **options):
    [telegram] = events(framed(notification(body)), **options)
    return {str(name): (value.content, value.unit) for name, value in telegram.values.items()}


def test_checksums_match_the_crc_catalogue():
    assert (hdlc_check(b"123456789"), p1_check(b"123456789")) == (b"\x6e\x90", 0xBB3D)


def test_the_green_books_ciphering_example():
    content = bytes.fromhex("30 01234567 411312FF935A47566827C467BC 7D825C3BE4A77C3FCC056B6B")
    message = b"\xdb\x08" + bytes.fromhex("4D4D4D0000BC614E") + axdr.sized(content)
    plain, security = decipher(message, Keys(bytes(range(16)), bytes(range(0xD0, 0xE0))))
    assert plain == bytes.fromhex("C0010000080000010000FF0200")
    assert security.tag_verified


def test_the_green_books_example_of_authentication_alone():
    content = bytes.fromhex("10 01234567 C0010000080000010000FF0200 06725D910F9221D263877516")
    message = b"\xdb\x08" + bytes.fromhex("4D4D4D0000BC614E") + axdr.sized(content)
    assert decipher(message, Keys(bytes(range(16)), bytes(range(0xD0, 0xE0))))[1].tag_verified


@pytest.mark.parametrize("style", PUSH_STYLES)
@pytest.mark.parametrize("keys", [Keys(), Keys(KEYS.key), KEYS, Keys(bytes(32), bytes(32))])
def test_every_style_gives_the_households_registers(style, keys):
    [telegram] = decode_capture(PUSH_STYLES[style](HOUSE, NOON, keys), keys).telegrams
    totals = tuple(sum(energy_registers(telegram, quantity).values()) for quantity in (IMPORT, EXPORT))
    assert totals == HOUSE.registers(NOON)
    assert telegram.time.instant(HOUSE.zone) == NOON
    assert signals(telegram)["voltage_l2"] == (pytest.approx(HOUSE.signals(NOON)["voltage_l2"], abs=0.05), "V")
    assert bool(telegram.security and telegram.security.tag_verified) == bool(keys.auth_key)


def test_scalers_from_the_profile_agree_with_those_in_a_frame():
    [bare], [scaled] = events(block_push(HOUSE, NOON, Keys())), events(segment_push(HOUSE, NOON, Keys()))
    assert signals(scaled).keys() == SIGNALS.keys()
    assert signals(bare).items() <= signals(scaled).items()
    assert len(signals(bare)) == 19  # Nothing tells the unit of the six angles.


@pytest.mark.parametrize(
    ("sent", "given", "words"),
    [
        (KEYS, Keys(), "give the key"),
        (KEYS, Keys(KEYS.key), "needs the authentication key"),
        (KEYS, Keys(bytes(16), KEYS.auth_key), "wrong key"),
        (KEYS, Keys(KEYS.key, bytes(16)), "wrong authentication key"),
        (KEYS, Keys(bytes(16), skip_tag=True), "wrong key"),
        (Keys(KEYS.key), Keys(bytes(16)), "wrong key"),
    ],
)
def test_key_problems_are_named(sent, given, words):
    with pytest.raises(WrongKey, match=words):
        decode_capture(mbus_push(HOUSE, NOON, sent), given)


def test_a_right_key_is_not_blamed_for_a_garbled_message():
    message = PUSH_STYLES["dlms-unframed"](HOUSE, NOON, Keys(KEYS.key))
    assert isinstance(events(framed(message[:-100] + bytes(100)), KEYS)[0], Malformed)


def test_a_changed_ciphertext_fails_its_tag_unless_that_is_skipped():
    message = bytearray(PUSH_STYLES["dlms-unframed"](HOUSE, NOON, KEYS))
    message[-20] ^= 1
    assert isinstance(events(framed(bytes(message)), KEYS)[0], WrongKey)
    assert not events(framed(bytes(message)), Keys(KEYS.key, skip_tag=True))[0].security.tag_verified


@pytest.mark.parametrize("style", [block_push, segment_push, mbus_push])
def test_a_lost_cut_or_damaged_frame_costs_only_its_own_message(style):
    frames, after = frames_of(style(HOUSE, NOON, Keys())), style(HOUSE, NOON + 5, Keys())
    assert len(frames) > 2
    for index, frame in enumerate(frames):
        for instead in (b"", frame[:20], frame[:12] + bytes([frame[12] ^ 4]) + frame[13:]):
            wire = b"".join([*frames[:index], instead, *frames[index + 1 :], after])
            assert telegrams(wire) == events(after)


def test_a_repeated_block_is_harmless_but_swapped_blocks_are_not_read():
    first, second, third, *rest = frames_of(block_push(HOUSE, NOON, Keys()))
    assert len(telegrams(b"".join([first, second, second, third, *rest]))) == 1
    swapped = b"".join([first, third, second, *rest])
    assert all(isinstance(event, Incomplete) for event in events(swapped))
    assert decode_capture(swapped).telegrams == []


def test_frames_may_share_their_flags():
    wire = segment_push(HOUSE, NOON, Keys())
    assert events(b"\x7e" + b"".join(frame[1:] for frame in frames_of(wire))) == events(wire)


def test_mbus_segments_may_have_any_transport_addresses():
    message = notification(structure(code("1.8.0"), uint(5), WH))
    wire = MbusFrame(0, False, b"\x01\x67" + message[:9]).encode() + MbusFrame(1, True, b"GS" + message[9:]).encode()
    assert energy_registers(events(wire)[0], IMPORT) == {0: 50}


def test_the_inside_of_a_damaged_frame_is_not_read_as_an_unframed_message():
    wire = bytearray(framed(notification(structure(code("1.8.0"), uint(5)))))
    wire[-4] ^= 1
    with pytest.raises(Damaged):
        decode_capture(bytes(wire))
    wire[3] ^= 2
    with pytest.raises(InputError, match="no whole"):
        decode_capture(bytes(wire))


def entry(class_id, name, attribute, *more):
    numbers = axdr.number(axdr.INT8, attribute), axdr.number(axdr.UINT16, 0)
    return structure(axdr.number(axdr.UINT16, class_id), code(name), *numbers, *more)


@pytest.mark.parametrize(
    "body",
    [
        structure(code("1.8.0"), uint(5), WH),
        structure(code("1.8.0"), WH, uint(5)),
        axdr.group(axdr.ARRAY, structure(code("1.8.0"), uint(5), WH)),
        structure(axdr.octets(b"name"), structure(structure(code("1.8.0"), uint(5), WH))),
        structure(axdr.group(axdr.ARRAY, entry(3, "1.8.0", 3), entry(3, "1.8.0", 2)), WH, uint(5)),
        structure(axdr.group(axdr.ARRAY, entry(40, "0-0:25.9.0", 2, b"\0"), entry(3, "1.8.0", 2, b"\0")), uint(50)),
        structure(b"\x02\x03\x06\x09" + bytes(Obis.parse("1.8.0")) + uint(5) + WH),
        structure(b"\x02\x02\x00\x03" + bytes(Obis.parse("1.8.0")) + b"\x02" + uint(50)),
        structure(axdr.octets(b"name"), b"\0") + b"\0\0" + code("1.8.0") + uint(50),
        structure(code("1.8.0"), axdr.number(21, 50)),
        structure(code("1.8.0"), axdr.number(23, 5.0), WH),
        b"\x13\x02\x02\x09\x12" + axdr.sized(b"\x06" + bytes(Obis.parse("1.8.0")) + b"\x00\x32"),
    ],
)
def test_layouts_of_a_labelled_value(body):
    assert values_of(body) == {"1-0:1.8.0.255": (50, "Wh")}


def test_an_object_list_that_does_not_fit_its_values_is_refused():
    objects = axdr.group(axdr.ARRAY, *(entry(3, f"{quantity}.8.0", 2) for quantity in (1, 2, 3)))
    assert isinstance(events(framed(notification(structure(objects, uint(1)))))[0], Malformed)


def test_a_message_without_codes_is_named_by_its_makers_layout():
    texts = map(axdr.octets, (b"KFM_001", b"1234", b"MA105H2E"))
    long = notification(structure(*texts, *map(uint, (900, 0, 0, 60, 3900, 2301))))
    first, second = events(framed(long) + framed(notification(structure(uint(950)))))
    assert signals(first)["current_l1"] == (3.9, "A")
    assert signals(first)["voltage_l1"] == (230.1, "V")
    assert signals(second) == {"power_import": (950, "W")}


@pytest.mark.parametrize(("raw", "volts"), [(231, 231), (2314, "231.4"), (23145, "231.45"), (1195, "119.5")])
def test_the_scaler_of_voltage_is_told_from_its_size(raw, volts):
    found = values_of(structure(code("32.7.0"), uint(raw), code("52.7.0"), uint(0)))
    assert found["1-0:32.7.0.255"] == (Decimal(volts), "V")


@pytest.mark.parametrize("name", [b"Kamstrup_V0001", b"Nobody"])
def test_energy_of_unknown_unit_is_not_billed_until_a_profile_is_set(name):
    wire = framed(notification(structure(axdr.octets(name), code("1-1:1.8.0"), uint(7))))
    with pytest.raises(InputError, match=r"set meter\.profile"):
        energy_registers(events(wire)[0], IMPORT)
    assert energy_registers(events(wire, profile=load_profile("generic"))[0], IMPORT) == {0: 7}
    assert energy_registers(events(wire, profile=load_profile("kamstrup-han"))[0], IMPORT) == {0: 70}


def test_an_operators_profile_changes_a_built_in_one(tmp_path):
    text = 'format = 1\nbase = "generic"\nlayouts = [["", "1.8.0", "2.8.0", "1.7.0"]]\n'
    (tmp_path / "own.toml").write_text(text + '[scalers]\nenergy = 1\n"1-0:2.8.0" = 3\n')
    found = values_of(structure(*map(uint, (1, 2, 3, 4))), profile=load_profile("own.toml", tmp_path))
    assert found == {"1-0:1.8.0.255": (20, "Wh"), "1-0:2.8.0.255": (3000, "Wh"), "1-0:1.7.0.255": (4, "W")}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("format = 2", "format"),
        ("format = 1\nbase = []", "base"),
        ("format = 1\nscaler = 1", "unknown key `scaler`"),
        ("format = 1\nscalers = 1", "`scalers` must"),
        ("format = 1\nscalers.energy = 0.1", r"scalers\.energy"),
        ("format = 1\nscalers.enrgy = 1", r"scalers\.enrgy"),
        ("format = 1\nlayouts = ['1.8.0']", "layouts"),
        ("format = 1\nlayouts = [['1.8.300']]", "not an OBIS code"),
    ],
)
def test_a_wrong_profile_names_its_key(tmp_path, text, words):
    (tmp_path / "own.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        load_profile("own.toml", tmp_path)


@pytest.mark.parametrize("text", ["1-0:1.8.0.255", "1-0:1.8.0*255", "1.0.1.8.0.255", "1-0:1.8.0", "1.8.0", "1.8"])
def test_spellings_of_an_obis_code(text):
    assert Obis.parse(text) == (1, 0, 1, 8, 0, 255)


@pytest.mark.parametrize(
    ("told", "utc"),
    [
        ({"summer": True}, "00:30"),
        ({"summer": False}, "01:30"),
        ({"deviation_minutes": -120}, "00:30"),
        ({"deviation_minutes": 120}, "00:30"),
        ({"deviation_minutes": -60}, "01:30"),
        ({"deviation_minutes": 0}, "02:30"),
    ],
)
def test_the_hour_that_comes_twice(told, utc):
    time = MeterTime(datetime.fromisoformat("2026-10-25T02:30"), **told)
    assert time.instant(ZoneInfo("Europe/Zurich")) == datetime.fromisoformat(f"2026-10-25T{utc}Z").timestamp()
