"""Bytes from real meters, against values that other decoders found in them."""

import json
import random

import pytest

from allmend_node.meters.capture import decode_capture
from allmend_node.meters.dlms import hdlc
from allmend_node.meters.dlms.ciphering import Keys
from allmend_node.meters.dlms.client import Client
from allmend_node.meters.dlms.link import Link
from allmend_node.meters.errors import WrongKey
from allmend_node.meters.obis import Obis
from allmend_node.meters.report import telegram_json
from allmend_node.meters.signals import IMPORT, energy_registers
from allmend_node.meters.telegram import Telegram
from tests.meters.rig import events

SESSION = "hdlc_session_opening.txt"


@pytest.fixture(scope="module")
def expected(samples):
    return json.loads((samples / "meters/expected.json").read_text())


@pytest.fixture(scope="module")
def captures(samples, expected):
    """Each pushed capture's file, its frames, its keys and what it should give."""
    found = []
    for path in sorted([*samples.glob("meters/*.hex"), *samples.glob("meters/p1_*.txt")]):
        security = expected[path.name].get("security", {})
        keys = Keys(*(bytes.fromhex(security.get(name, "")) or None for name in ("key", "authentication_key")))
        is_hex = path.suffix == ".hex"
        frames = list(map(bytes.fromhex, path.read_text().splitlines())) if is_hex else [path.read_bytes()]
        found.append((path, frames, keys, expected[path.name]))
    assert {path.name for path, *_ in found} == expected.keys() - {SESSION}
    return found


def check(found, wanted):
    readings = [telegram_json(event) for event in found if isinstance(event, Telegram)]
    assert len(readings) == wanted.get("readings", 1)
    for reading in readings:
        values = {str(Obis.parse(code)): fields for code, fields in wanted["values"].items()}
        for code, fields in values.items():
            assert {name: reading["values"][code][name] for name in fields} == fields, code
            if fields.keys() == {"raw"}:
                assert reading["values"][code]["unit"] is None
        if "frames" in wanted:
            assert reading["values"].keys() == values.keys()
            assert reading["time"] == wanted["notification_time"]
            assert reading["unlabelled"] == wanted.get("unlabelled", [])
        if security := wanted.get("security"):
            assert reading["security"].pop("tag_verified") == security.get("tag_verifies", False)
            assert reading["security"].items() <= security.items()


def test_files_decode_whole(captures):
    for path, _, keys, wanted in captures:
        decoded = decode_capture(path.read_bytes(), keys)
        check(decoded.telegrams, wanted)
        assert decoded.frames == wanted.get("frames", 1)


def test_byte_by_byte(captures):
    for _, frames, keys, wanted in captures:
        check(events(b"".join(frames), keys, piece=1), wanted)


def test_with_noise_between_frames(captures):
    chance = random.Random(5)
    false_starts = [b"\x7e", b"\x7e\xa7\xff", b"\x68\xfa\xfa", b"/", b"/ABC5\r\n1-0", b"!", b"\r\n", b"\0\0\xff"]

    def noise():
        return chance.randbytes(chance.randrange(200)) + b"".join(chance.choices(false_starts, k=2))

    for _, frames, keys, wanted in captures:
        for _ in range(10):
            wire = b"".join(noise() + frame for frame in frames) + noise()
            check(events(wire, keys, piece=chance.choice([3, 64, None])), wanted)
            check(decode_capture(wire, keys).telegrams, wanted)


def test_a_wrong_key_says_so(captures):
    encrypted = [(path, keys) for path, _, keys, _ in captures if keys.key]
    assert encrypted
    for path, keys in encrypted:
        wrong = [Keys(bytes([byte]) * 16, keys.auth_key) for byte in range(20)]
        for attempt in [*wrong, *([Keys(keys.key, bytes(16))] if keys.auth_key else [])]:
            with pytest.raises(WrongKey, match="wrong key"):
                decode_capture(path.read_bytes(), attempt)


def test_tariff_registers_add_up(samples):
    [telegram] = decode_capture((samples / "meters/p1_dsmr42_kaifa.txt").read_bytes()).telegrams
    assert sum(energy_registers(telegram, IMPORT).values()) == 1_581_123 + 1_435_706


def test_the_session_opening_decodes(samples, expected):
    dialogue, wanted = decode_capture((samples / "meters" / SESSION).read_bytes()).dialogue, expected[SESSION]
    assert dialogue.client_address == [wanted["client_address"]]
    assert dialogue.server_address == [wanted["server_logical"], wanted["server_physical"]]
    for name in ("sequence", "max_info_length", "association", "server_max_pdu"):
        assert getattr(dialogue, name) == wanted[name]


def test_our_client_sends_the_same_session_opening(samples):
    script = [bytes.fromhex(line[3:]) for line in (samples / "meters" / SESSION).read_text().splitlines()]

    class Replay:
        def write(self, data):
            assert data == script.pop(0)

        def read(self):
            return script.pop(0)

        def discard_input(self):
            pass

    link = Link(Replay(), hdlc.address(16), hdlc.address(1, 17))
    link.connect()
    Client(link.request).associate(None)
    assert (script, link.size) == ([], 154)
