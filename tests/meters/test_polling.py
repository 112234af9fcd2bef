"""The DLMS client against the simulator: in memory for its logic, over real lines for the rest."""

import random
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

import pytest

from allmend_chain.errors import InputError
from allmend_node.meters import polled
from allmend_node.meters.capture import decode_capture
from allmend_node.meters.dlms import link
from allmend_node.meters.dlms.ciphering import Keys
from allmend_node.meters.errors import MeterRefuses, MeterUnreachable, WrongKey
from allmend_node.meters.meter import open_meter
from allmend_node.meters.port import LineSettings
from allmend_node.meters.settings import USUAL_LINE, Login, MeterSettings
from allmend_node.meters.signals import SIGNALS, identity, relay_states, signals
from allmend_node.meters.simulator.household import Household
from allmend_node.meters.simulator.lines import PseudoTerminal, TcpLine
from allmend_node.meters.simulator.running import SimulatedMeter, answer
from allmend_node.meters.simulator.server import CosemServer, HdlcServer
from tests.meters.rig import KEYS, NOON, playing, serving, wait_for


def settings(port, protocol, **more):
    return MeterSettings(port, protocol, USUAL_LINE[protocol], **more)


def check_signals(telegram, house):
    found = signals(telegram)
    for name, value in house.signals(NOON).items():
        unit = SIGNALS[name][1]
        assert found[name] == (
            pytest.approx(value, abs={"V": 0.05, "A": 0.005, "Hz": 0.005, "": 0.001}.get(unit, 0.5)),
            unit,
        )


class Wire:
    """Stands in for the port. `spoil` may change or lose what passes, in either direction."""

    name = "wire"

    def __init__(self, server, spoil):
        self.server, self.spoil = server, spoil
        self.waiting = self.log = b""

    def write(self, data):
        self.waiting = self.spoil(self.server.respond(self.spoil(data), None))
        self.log += data + self.waiting

    def read(self):
        data, self.waiting = self.waiting, b""
        return data

    def discard_input(self):
        pass

    close = discard_input


class Ticks:
    """Time passes only by being asked for, so a busy machine changes nothing."""

    now = 0

    def monotonic(self):
        self.now += 0.2
        return self.now


@pytest.fixture
def connect(monkeypatch):
    def connect(cosem, size=128, spoil=bytes, **login):
        connect.wire = Wire(HdlcServer(cosem, lambda: NOON, optical=False, size=size), spoil)
        monkeypatch.setattr(polled, "Port", lambda *_: connect.wire)
        return open_meter(settings("wire", "dlms-hdlc", login=Login(**login), poll_seconds=0))

    return connect


@pytest.mark.parametrize(("frame_size", "block_size"), [(128, 1024), (32, 1024), (128, 4)])
def test_all_signals_are_read_with_scaler_and_unit(connect, frame_size, block_size):
    house = Household(3, solar_kw=8)
    meter = connect(CosemServer(house, b"secret-8", block_size), frame_size, password=b"secret-8")
    telegram = meter.read()
    check_signals(telegram, house)
    assert len(SIGNALS) == 25
    assert telegram.time.instant(house.zone) == NOON
    assert house.serial_number in identity(telegram).values()


def test_requests_are_spelled_as_in_the_standard(connect):
    meter = connect(CosemServer(Household(), b"12345678"), password=b"12345678")
    meter.set_relay(2, False)
    for request in (
        "6036 a109060760857405080101 8a020780 8b0760857405080201 ac0a80083132333435363738 be10040e01000000065f1f04",
        "0003 0101010800ff 03 00",
        "0046 000260030aff 01 01 0f00",
    ):
        assert bytes.fromhex(request) in connect.wire.log


def test_a_capture_of_polling_decodes_to_the_same_values(connect):
    meter = connect(CosemServer(Household()))
    read = [meter.read(), meter.read()]
    assert list(map(signals, decode_capture(connect.wire.log).telegrams)) == list(map(signals, read))


@pytest.mark.parametrize(("password", "words"), [(None, "needs a password"), (b"guess", "wrong password")])
def test_a_refused_association_says_why(connect, password, words):
    with pytest.raises(MeterRefuses, match=words):
        connect(CosemServer(Household(), b"secret"), password=password)


def test_relays_switch_and_missing_ones_are_refused(connect):
    house = Household(relays={1: True})
    meter = connect(CosemServer(house))
    for connected in (False, True):
        meter.set_relay(1, connected)
        assert relay_states(meter.read()) == house.relays == {1: connected}
    for number, words in ((2, "no such object"), (3, "no relay 3")):
        with pytest.raises(MeterRefuses, match=words):
            meter.set_relay(number, False)


def test_a_single_phase_meter_with_energy_on_channel_0(connect):
    class Other(CosemServer):
        def attribute(self, class_id, code, attribute, instant):
            if code.quantity in (51, 52, 71, 72) or code[:2] == (1, 1):
                return None
            return super().attribute(
                class_id, code._replace(channel=1) if code.processing == 8 else code, attribute, instant
            )

    house = Household()
    found = signals(connect(Other(house)).read())
    assert found["energy_import"][0] == house.registers(NOON)[0]
    assert "voltage_l1" in found
    assert "voltage_l2" not in found


def test_lost_and_garbled_frames_are_made_up_for_and_nothing_is_done_twice(connect, monkeypatch):
    chance, requests, calm = random.Random(1), [], [0]

    def spoil(data):
        calm[0] += 1
        if calm[0] < 6 or chance.random() < 0.7:
            return data
        calm[0] = 0
        return chance.choice([b"", data[:-3] + b"\0" + data[-2:]])

    class Counting(CosemServer):
        def answer(self, request, instant):
            requests.append(request)
            return super().answer(request, instant)

    monkeypatch.setattr(link, "time", Ticks())
    house = Household()
    check_signals(connect(Counting(house), 32, spoil).read(), house)
    assert len(requests) == len(set(requests))


def test_a_meter_with_tariff_registers_and_no_total(connect):
    class Tariffs(CosemServer):
        def attribute(self, class_id, code, attribute, instant):
            if code[2:4] == (1, 8):
                return (
                    super().attribute(class_id, code._replace(tariff=0), attribute, instant)
                    if code.tariff in tariffs
                    else None
                )
            return super().attribute(class_id, code, attribute, instant)

    tariffs = [1, 2]
    meter = connect(Tariffs(Household()))
    assert signals(meter.read())["energy_import"][0] == 2 * Household().registers(NOON)[0]
    tariffs.pop()
    with pytest.raises(InputError, match="not the total"):
        meter.read()


@pytest.mark.parametrize("drops", [False, True])
def test_an_exception_for_an_unknown_object_does_not_end_the_connection(connect, drops):
    class Strict(CosemServer):
        def answer(self, request, instant):
            if request[0] == 0xC0 and tuple(request[7:9]) in ((91, 7), (96, 3)):
                self.associated = not drops
                return bytes([0xD8, 1, 1])
            return super().answer(request, instant)

    assert signals(connect(Strict(Household())).read()).keys() == SIGNALS.keys() - {"current_neutral"}


def test_a_meter_that_hears_only_an_address_of_four_bytes(connect, monkeypatch):
    monkeypatch.setattr(link, "time", Ticks())

    def only_wide(data):
        return data if bytes([0, 2, 0, 35]) in data[:9] else b""

    check_signals(connect(CosemServer(Household()), spoil=only_wide, physical_device=17).read(), Household())


def test_a_lost_association_asks_for_a_new_connection(connect):
    cosem = CosemServer(Household())
    meter = connect(cosem)
    cosem.associated = False
    with pytest.raises(MeterUnreachable):
        meter.read()


def reopened(meter_settings):
    """Tries as the node does, but gives up long before the meter would end the old connection by itself."""

    def attempt():
        with suppress(MeterUnreachable):
            return open_meter(meter_settings)

    return wait_for(attempt, seconds=60)


@pytest.mark.e2e
def test_mode_e_changes_speed_through_an_echoing_head_and_after_a_client_died():
    house = Household()
    server, speeds = HdlcServer(CosemServer(house), lambda: NOON, optical=True), []

    def echo(data, baud):
        speeds.append((b"/?!" in data, baud))
        return data + server.respond(data, baud)

    with serving(partial(answer, echo), PseudoTerminal()) as port:
        first = open_meter(settings(port, "dlms-optical"))
        check_signals(first.read(), house)
        assert (True, 300) in speeds
        assert speeds[-1][1] == 9600
        first._port.close()  # As in a crash: the meter is told nothing.
        with closing(reopened(replace(settings(port, "dlms-optical"), poll_seconds=0))) as second:
            second.set_relay(1, False)
            assert relay_states(second.read()) == {1: False, 2: True}
        with closing(reopened(replace(settings(port, "dlms-optical"), line=LineSettings(2400)))):
            assert speeds[-1][1] == 2400


def next_telegram(meter):
    def attempt():
        with suppress(InputError):  # We may join in the middle of a message.
            return meter.read()

    return wait_for(attempt)


@pytest.mark.e2e
@pytest.mark.parametrize("line", [PseudoTerminal, TcpLine])
@pytest.mark.parametrize("protocol", ["p1", "dlms-push", "dlms-unframed", "dlms-hdlc"])
def test_reading_over_a_line_until_it_is_pulled(protocol, line):
    house, keys = Household(), KEYS if protocol in ("dlms-push", "dlms-unframed") else Keys()
    with playing(SimulatedMeter(protocol, house, lambda: NOON, 0.5, keys), line()) as port:
        meter = open_meter(settings(port, protocol, keys=keys, poll_seconds=0))
        assert signals(next_telegram(meter))["energy_import"][0] == house.registers(NOON)[0]
    with closing(meter), pytest.raises(MeterUnreachable):
        wait_for(lambda: meter.read() and None)


def test_with_an_authentication_key_messages_without_a_tag_are_refused():
    simulated = SimulatedMeter("p1", push_seconds=0.02)
    with playing(simulated, PseudoTerminal()) as port, closing(open_meter(settings(port, "p1", keys=KEYS))) as meter:
        with pytest.raises(WrongKey, match="no tag"):
            wait_for(meter.read)
        with pytest.raises(MeterRefuses, match="only sends"):
            meter.set_relay(1, False)
        with pytest.raises(MeterUnreachable, match="another program"):
            open_meter(settings(port, "p1"))
