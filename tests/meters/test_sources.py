"""The sources beyond P1 and DLMS push, each on its kind of line, and the config that `probe` prints for them."""

import json
from contextlib import closing, suppress
from dataclasses import replace
from decimal import Decimal

import pytest

from allmend_chain.errors import InputError
from allmend_node.cli import main
from allmend_node.meter_node.config import load_config
from allmend_node.meters import asked, tic
from allmend_node.meters.bridges.payloads import decode_payload
from allmend_node.meters.capture import decode_capture
from allmend_node.meters.checksums import kermit_check
from allmend_node.meters.decoder import Decoder
from allmend_node.meters.dlms import axdr, sign_on
from allmend_node.meters.dlms.ciphering import Keys
from allmend_node.meters.errors import Damaged, Malformed, MeterUnreachable
from allmend_node.meters.meter import open_meter
from allmend_node.meters.obis import Obis
from allmend_node.meters.signals import IMPORT, active_power, energy_registers, signals
from allmend_node.meters.simulator.household import Household
from allmend_node.meters.simulator.lines import PseudoTerminal
from allmend_node.meters.simulator.messages import block_push, p1_telegram
from allmend_node.meters.sml import SmlFrame
from tests.meters.rig import NOON, events, framed, notification, serving, structure, uint, wait_for
from tests.meters.test_cases import wire_of
from tests.support.devices import web_device
from tests.support.mqtt import PASSWORD, USERNAME, MqttBroker

HOUSE = Household()
TEXT = p1_telegram(HOUSE, NOON, Keys())
KAMSTRUP = wire_of("kamstrup_volts_in_hundredths.hex")


def configured(folder, text):
    (folder / "node.toml").write_text(text)
    return load_config(folder / "node.toml")


def sml_list(server, *entries):
    body = bytes.fromhex("76 01 6200 6200 72 630701 77 01") + bytes([len(server) + 1]) + server + b"\1\1"
    return body + bytes([0x70 + len(entries)]) + b"".join(entries) + bytes.fromhex("01 01 630000 00")


def sml_entry(name, rest):
    return b"\x77\x07" + bytes(Obis.parse(name)) + b"\1\1" + bytes.fromhex(rest) + b"\1"


@pytest.mark.parametrize(
    ("rest", "wh"),
    [("621e 52ff 56 0000003039", "1234.5"), ("621e 5203 62 07", 7000), ("621e 01 69 000000001b1b1b1b", 0x1B1B1B1B)],
)
def test_sml_numbers_of_any_length_and_with_the_escape_in_them(rest, wh):
    [read] = events(SmlFrame(sml_list(b"id", sml_entry("1.8.0", rest))).encode())
    assert read.values[Obis.parse("1.8.0")].content == Decimal(wh)


def test_sml_from_meters_with_known_faults():
    def power(serial):
        frame = SmlFrame(sml_list(b"\x0a\x01DZG\0" + serial.to_bytes(4), sml_entry("16.7.0", "621b 52fe 53 8025")))
        holley = frame.encode()[:-2]
        return active_power(events(holley + kermit_check(holley)[::-1])[0])

    assert (power(42_000_001), power(60_000_001)) == ((328.05, 0), (0, 327.31))


def test_a_historic_frame_that_lacks_an_index_gives_no_total():
    group = b"HCHC 000000005"
    assert isinstance(events(b"\x02\n" + group + b" " + bytes([tic.checksum(group)]) + b"\r\x03")[0], Damaged)


@pytest.mark.parametrize("name", ["tic_standard.bin", "tic_historic.bin", "mode_c_readout.bin"])
def test_seven_bits_read_as_eight(name):
    with_parity = bytes(byte | (byte.bit_count() & 1) << 7 for byte in wire_of(name))
    assert decode_capture(with_parity).telegrams == decode_capture(wire_of(name)).telegrams


def test_a_list_of_a_known_length_whose_values_fit_no_layout_gets_no_codes():
    texts = map(axdr.octets, (b"ISK1", b"a", b"b", b"c"))
    for registers, named in (((30, 10, 20, 0, 0, 0, 1, 2), True), ((2375, 600, 681, 274, 3548, 0, 1, 2), False)):
        texts = list(texts)
        [read] = events(framed(notification(structure(*texts, *map(uint, registers)))))
        assert bool(read.values) == named


@pytest.mark.parametrize("payload", [KAMSTRUP, KAMSTRUP[1:-1], KAMSTRUP[11:-3], KAMSTRUP[29:-3]], ids=range(4))
def test_a_bridge_may_strip_flags_frame_or_envelope_and_may_send_hex(payload):
    for sent in (payload, payload.hex().upper().encode()):
        assert signals(decode_payload(Decoder(), sent)[0]) == signals(events(KAMSTRUP)[0])


def test_a_bridge_may_send_a_message_frame_by_frame():
    decoder, frames = Decoder(), block_push(HOUSE, NOON, Keys()).replace(b"\x7e\x7e\xa0", b"\x7e|||\x7e\xa0")
    [read] = [event for frame in frames.split(b"|||") for event in decode_payload(decoder, frame)]
    assert energy_registers(read, IMPORT) == {0: HOUSE.registers(NOON)[0]}


def test_homewizard(tmp_path):
    replies = {
        "/api/v1/telegram": TEXT,
        "/api/v1/data": b'{"total_power_import_kwh": 13779.338, "active_power_w": -543}',
    }
    with web_device(lambda path, *_: (200, replies[path], {}) if path in replies else (403, b"", {})) as url:
        table = f'[meter]\nprotocol = "http"\npoll_seconds = 0\nport = "{url}/api/v1/'
        with closing(open_meter(configured(tmp_path, table + 'telegram"').meter)) as meter:
            assert meter.read() == events(TEXT)[0]
            assert [meter.read() for _ in range(3)] == [None] * 3
        values = """data"\nvalues = [
            {code = "1.8.0", path = "total_power_import_kwh", unit = "kWh"},
            {code = "16.7.0", path = "active_power_w", unit = "W"}]"""
        settings = configured(tmp_path, table + values).meter
        read = open_meter(settings).read()
        assert (energy_registers(read, IMPORT), active_power(read)) == ({0: 13_779_338}, (0, 543))
        replies["/api/v1/data"] = b'{"total_power_import_kwh": null}'
        with pytest.raises(Malformed, match="no number at `total_power_import_kwh`"):
            open_meter(settings).read()
        with pytest.raises(MeterUnreachable, match="local API") as refusal:
            open_meter(replace(settings, port=f"{url}/?key=hush")).read()
        assert "hush" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('protocol = "mqtt"\nport = "mqtt://127.0.0.1"', "needs one topic"),
        ('protocol = "mqtt"\nport = "mqtt://127.0.0.1/+/raw"', "needs one topic"),
        ('protocol = "mqtt"\nport = "mqtt://me:hush@127.0.0.1/raw"', "no name or password"),
        ('protocol = "http"\nport = "/dev/ttyUSB0"', "http://HOST"),
        ('protocol = "http"\nport = "http://127.0.0.1"\nvalues = [{code = "1.8.0"}]', "`unit` is missing"),
        ('protocol = "http"\nport = "http://127.0.0.1"\nvalues = [{code = "1.8.0", unit = "W"}]', '"Wh", "kWh"'),
        ('protocol = "http"\nport = "http://127.0.0.1"\nvalues = [{code = "1.7.0", unit = "W"}]', "import register"),
        ('protocol = "p1"\nport = "tty"\nfactor = 0', "`factor` must be from 1"),
    ],
)
def test_wrong_settings(tmp_path, text, words):
    with pytest.raises(InputError, match=words) as refusal:
        configured(tmp_path, "[meter]\n" + text)
    assert "hush" not in str(refusal.value)


@pytest.mark.e2e
def test_numbers_on_several_topics_and_retained_ones(tmp_path):
    with MqttBroker() as broker, closing(broker.session()) as bridge:
        table = f"""[meter]\nprotocol = "mqtt"\nport = "{broker.url}/tele/SENSOR"\nusername = "{USERNAME}"
            password = "{PASSWORD}"\nvalues = [
            {{code = "1.8.0", path = "SML.in", unit = "kWh"}}, {{code = "2.8.0", topic = "out", unit = "Wh"}}]"""
        settings = configured(tmp_path, table).meter
        broker.retain("tele/SENSOR", json.dumps({"SML": {"in": 1}}))
        broker.retain("out", "77")
        with closing(open_meter(settings)) as meter:
            assert [meter.read() for _ in range(15)] == [None] * 15

            def heard():
                bridge.publish("tele/SENSOR", json.dumps({"SML": {"in": "2.5"}}))
                with suppress(Malformed):
                    return meter.read()

            assert signals(wait_for(heard)) == {"energy_import": (2500, "Wh"), "energy_export": (77, "Wh")}
        with pytest.raises(MeterUnreachable, match="refuses: Not authorized"):
            open_meter(replace(settings, login=replace(settings.login, password=b"wrong")))


def pushing(wire):
    def run(line, stop):
        while not stop.wait(0.05):
            line.write(wire)

    return run


def answering(line, stop):
    """A meter in mode C, which gives its read-out only after the right acknowledgement."""
    identification, _, rest = wire_of("mode_c_readout.bin").removeprefix(sign_on.REQUEST).partition(b"\x06040\r\n")
    heard = b""
    while not stop.is_set():
        heard += line.read(0.02)
        for request, answer in ((sign_on.REQUEST, identification), (b"\x06040\r\n", rest)):
            if request in heard:
                heard = b""
                line.write(answer)


@pytest.mark.e2e
@pytest.mark.parametrize(
    ("run", "protocol", "wh"),
    [
        (pushing(wire_of("sml.hex")), "sml-push", 24_075_824),
        (pushing(wire_of("tic_standard.bin")), "tic-standard", 18_308_321),
        (pushing(wire_of("tic_historic.bin")), "tic-historic", 13_914_914),
        (pushing(wire_of("mode_c_readout.bin")), "mode-d", 10_482_572),
        (answering, "mode-c", 10_482_572),
    ],
)
def test_probe_names_the_protocol_and_its_config_works(tmp_path, capsys, monkeypatch, run, protocol, wh):
    monkeypatch.setattr(asked, "QUIET_SECONDS", 1)
    with serving(run, PseudoTerminal()) as port:
        assert main(["meter", "probe", port, "--seconds", "0.2" if run is answering else "60"]) == 0
        config = configured(tmp_path, "".join(capsys.readouterr().out.partition("[meter]")[1:]))
        assert (config.meter.protocol, config.connection.exports) == (protocol, protocol != "tic-historic")
        with closing(open_meter(config.meter)) as meter:
            assert energy_registers(wait_for(meter.read), IMPORT) == {0: wh}
