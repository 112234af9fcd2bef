import json
import signal
import socket
import subprocess
from unittest.mock import patch

import pytest

from allmend_node.cli import main
from allmend_node.commands.meter import STYLES
from allmend_node.meters.capture import decode_capture
from allmend_node.meters.dlms.ciphering import Keys
from allmend_node.meters.settings import POLLED
from allmend_node.meters.simulator.household import Household
from allmend_node.meters.simulator.lines import PseudoTerminal
from allmend_node.meters.simulator.messages import PUSH_STYLES, block_push, p1_telegram
from allmend_node.meters.simulator.running import SimulatedMeter
from tests.meters.rig import KEYS, NOON, playing
from tests.support.cli import ALLMEND, allmend

HOUSE = Household()
WIRE, TEXT = block_push(HOUSE, NOON, Keys()), p1_telegram(HOUSE, NOON, Keys())
ROWS = [(start, WIRE[start : start + 16]) for start in range(0, len(WIRE), 16)]
KEY_FLAGS = ["--key", KEYS.key.hex(), "--auth-key", KEYS.auth_key.hex()]


def letters(row):
    return "".join(chr(byte) if 32 <= byte < 127 else "." for byte in row)


@pytest.mark.parametrize(
    "saved",
    [
        WIRE.hex().encode(),
        WIRE.hex(" ").upper().encode("utf-16"),
        WIRE.hex(" ").encode("utf-16-le"),
        f"My meter\r\n# 2026\r\n{WIRE.hex(':')}\r\n\r\n".encode("utf-8-sig"),
        ", ".join(f"0x{byte:02X}" for byte in WIRE).encode(),
        "\n".join(WIRE.hex()[start : start + 75] for start in range(0, 2 * len(WIRE), 75)).encode(),
        "\n".join(f"[12:00:01] RX: {row.hex(' ')}" for _, row in ROWS).encode(),
        "\n".join(f"2026-06-01 12:00:01 {row.hex()}" for _, row in ROWS).encode(),
        "\n".join(f"{at:08x}: {row.hex(' ', -2):39}  {letters(row)}" for at, row in ROWS).encode(),
        "\n".join(
            f"{at:08x}  {row[:8].hex(' ')}  {row[8:].hex(' '):23}  |{letters(row)}|" for at, row in ROWS
        ).encode(),
    ],
    ids=range(10),
)
def test_ways_to_save_hex(saved):
    assert decode_capture(saved).telegrams == decode_capture(WIRE).telegrams


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.replace(b"\r\n", b"\n"),
        TEXT.replace(b"\r\n", b"\r\r\n"),
        TEXT.rstrip(),
        TEXT.replace(b"\r\n", b"  \n"),
        TEXT.decode().encode("utf-16"),
        TEXT.hex().encode(),
        bytes(byte | (byte.bit_count() & 1) << 7 for byte in TEXT),
    ],
    ids=range(7),
)
def test_ways_to_save_p1(saved):
    assert decode_capture(saved).telegrams == decode_capture(TEXT).telegrams


def test_decode_prints_a_list_of_readings(tmp_path, capsys):
    (tmp_path / "capture").write_bytes(block_push(HOUSE, NOON, KEYS) + block_push(HOUSE, NOON + 900, KEYS))
    assert main(["meter", "decode", str(tmp_path / "capture"), *KEY_FLAGS, "--json"]) == 0
    found = [reading["values"]["1-1:1.8.0.255"] for reading in json.loads(capsys.readouterr().out)]
    assert [(it["value"], it["unit"]) for it in found] == [(HOUSE.registers(NOON + s)[0], "Wh") for s in (0, 900)]
    assert main(["meter", "decode", str(tmp_path / "capture"), *KEY_FLAGS]) == 0
    assert f"{HOUSE.registers(NOON)[0]} Wh" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        (b"", [], "no whole"),
        (b"timestamp,meter\n", [], "no whole"),
        (TEXT.replace(b"kWh", b"MWh"), [], "fails its CRC"),
        (block_push(HOUSE, NOON, KEYS), ["--key", "00" * 16, *KEY_FLAGS[2:]], "wrong key"),
        (WIRE, ["--key", "abc"], "--key: a key has 32 hex digits"),
        (WIRE, ["--profile", "e999"], "no meter profile"),
    ],
    ids=range(6),
)
def test_bad_input_gets_one_line(tmp_path, capsys, content, flags, words):
    (tmp_path / "capture").write_bytes(content)
    assert main(["meter", "decode", str(tmp_path / "capture"), "--json", *flags]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert words in err


def test_a_port_that_cannot_be_used_says_why(tmp_path, capsys):
    (file := tmp_path / "capture").touch()
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        port = taken.getsockname()[1]
        for arguments, code, words in [
            (["probe", file, "--password", "latin-\udce9"], 1, "it is not a serial port"),
            (["probe", f"socket://127.0.0.1:{port}"], 1, f"allmend: socket://127.0.0.1:{port}: Connection refused"),
            (["simulate", "--tcp", port], 2, f"cannot listen on port {port}: Address already in use"),
            (["simulate", "--link", tmp_path / "missing/meter"], 2, "its folder is missing"),
        ]:
            with patch("signal.signal"):
                assert main(["meter", *map(str, arguments)]) == code
            assert words in capsys.readouterr().err


def test_the_command_offers_every_style():
    assert set(STYLES) == {*PUSH_STYLES, *POLLED}


@pytest.mark.e2e
@pytest.mark.parametrize(
    ("style", "flags", "protocol"),
    [("p1", ["--tcp", "0"], "p1"), ("dlms-push-mbus", KEY_FLAGS, "dlms-push"), ("dlms-optical", [], "dlms-optical")],
)
def test_probe_finds_what_simulate_plays(style, flags, protocol):
    command = [*ALLMEND, "meter", "simulate", "--protocol", style, "--interval", "0.1", "--speed", "0", *flags]
    with subprocess.Popen([*command, "--start", "2026-06-01T14:00"], stdout=subprocess.PIPE, text=True) as simulator:
        try:
            port, seconds = simulator.stdout.readline().strip(), 0.2 if style in POLLED else 60
            keys = flags if flags == KEY_FLAGS else []
            found = json.loads(allmend("meter", "probe", port, "--seconds", seconds, "--json", *keys).stdout)
        finally:
            simulator.send_signal(signal.SIGTERM)
    assert simulator.returncode == 0
    assert found["protocol"] == protocol
    assert found["reading"]["time"]["local"] == "2026-06-01T14:00:00"


@pytest.mark.e2e
def test_probe_says_what_stands_in_the_way(tmp_path, capsys):
    with playing(SimulatedMeter("dlms-unframed", push_seconds=0.4, keys=KEYS), PseudoTerminal()) as port:
        assert main(["meter", "probe", port, "--seconds", "60"]) == 1
    out, err = capsys.readouterr()
    assert 'protocol = "dlms-unframed"' in out
    assert "give the key" in err
    assert main(["meter", "probe", str(tmp_path / "nothing")]) == 1
    assert "No such file" in capsys.readouterr().err
