"""What a simulated meter pushes, in the styles of real ones."""

from collections.abc import Callable
from dataclasses import dataclass

from allmend_node.meters.checksums import p1_check
from allmend_node.meters.dlms import axdr, client, hdlc
from allmend_node.meters.dlms.ciphering import Keys, encipher
from allmend_node.meters.dlms.mbus import ACCESS_POINTS, MbusFrame
from allmend_node.meters.dlms.notification import DATA_NOTIFICATION, PUSH_SETUP
from allmend_node.meters.dlms.reassembly import GENERAL_BLOCK, LAST_BLOCK, STREAMING
from allmend_node.meters.dlms.values import UNITS
from allmend_node.meters.obis import CLOCK, DEVICE_NAME, Obis
from allmend_node.meters.signals import SIGNALS
from allmend_node.meters.simulator.household import Household

_SCALERS = {"V": -1, "A": -2, "Hz": -2, "": -3}
_UNIT_CODES = {unit: code for code, unit in UNITS.items()}


@dataclass(frozen=True)
class Register:
    code: Obis
    value: bytes
    scaler_unit: bytes


def registers(household: Household, instant: float) -> list[Register]:
    values, found = household.signals(instant), []
    for name, (code, unit) in SIGNALS.items():
        scaler = _SCALERS.get(unit, 0)
        raw = round(values[name] * 10**-scaler) % 2**32
        scale = axdr.group(axdr.STRUCTURE, axdr.number(axdr.INT8, scaler), axdr.number(axdr.ENUM, _UNIT_CODES[unit]))
        found.append(Register(code, axdr.number(axdr.UINT32, raw), scale))
    return found


def device_name(household: Household) -> bytes:
    return f"LGZ10306{household.serial_number}".encode()


def pieces(data: bytes, size: int) -> list[tuple[bytes, bool]]:
    """Each piece, and whether it is the last."""
    return [(data[start : start + size], start + size >= len(data)) for start in range(0, len(data), size)]


def p1_telegram(household: Household, instant: float, keys: Keys) -> bytes:
    """DSMR 5, with two tariff registers and no total."""
    values, moment = household.signals(instant), household.local(instant)
    lines = [
        "/ALM5\\2simulator",
        "",
        "1-3:0.2.8(50)",
        f"0-0:1.0.0({moment:%y%m%d%H%M%S}{'S' if moment.dst() else 'W'})",
        f"0-0:96.1.1({household.serial_number.encode().hex().upper()})",
    ]
    for quantity, total in enumerate(household.registers(instant), 1):
        for tariff, wh in enumerate((total - total // 3, total // 3), 1):
            lines.append(f"1-0:{quantity}.8.{tariff}({wh // 1000 % 10**6:06d}.{wh % 1000:03d}*kWh)")
    lines.append(f"1-0:1.7.0({values['power_import'] / 1000:06.3f}*kW)")
    lines.append(f"1-0:2.7.0({values['power_export'] / 1000:06.3f}*kW)")
    for phase in (1, 2, 3):
        lines.append(f"1-0:{phase * 20 + 12}.7.0({values[f'voltage_l{phase}']:05.1f}*V)")
        lines.append(f"1-0:{phase * 20 + 11}.7.0({values[f'current_l{phase}']:03.0f}*A)")
    text = "\r\n".join([*lines, "!"]).encode()
    return _protected(text + b"%04X\r\n" % p1_check(text), household, instant, keys)


def block_push(household: Household, instant: float, keys: Keys) -> bytes:
    """As a Landis+Gyr E450: a list of objects, then bare values, in general block transfer."""
    objects = [
        (client.DATA, DEVICE_NAME, axdr.octets(device_name(household))),
        (client.CLOCK_CLASS, CLOCK, axdr.octets(axdr.write_time(household.local(instant)))),
        *((client.REGISTER, register.code, register.value) for register in registers(household, instant)),
    ]
    entries = [
        axdr.group(
            axdr.STRUCTURE,
            axdr.number(axdr.UINT16, class_id),
            axdr.octets(bytes(code)),
            axdr.number(axdr.INT8, client.VALUE),
            axdr.number(axdr.UINT16, 0),
        )
        for class_id, code, _ in [(PUSH_SETUP, Obis(0, 8, 25, 9, 0), b""), *objects]
    ]
    body = axdr.group(axdr.STRUCTURE, axdr.group(axdr.ARRAY, *entries), *(value for _, _, value in objects))
    frames = []
    for number, (piece, last) in enumerate(pieces(_notification(body, household, instant, keys), 116), 1):
        block = bytes([GENERAL_BLOCK, STREAMING | LAST_BLOCK * last]) + number.to_bytes(2) + bytes(2)
        frames.append(_pushed((hdlc.LLC_RESPONSE if number == 1 else b"") + block + axdr.sized(piece), False))
    return b"".join(frames)


def segment_push(household: Household, instant: float, keys: Keys) -> bytes:
    """As an Iskra AM550: codes, values and scalers, in HDLC segments."""
    message = hdlc.LLC_RESPONSE + unframed_push(household, instant, keys)
    return b"".join(_pushed(piece, not last) for piece, last in pieces(message, 155))


def mbus_push(household: Household, instant: float, keys: Keys) -> bytes:
    """As a Kaifa MA309: the same in M-Bus frames."""
    parts = enumerate(pieces(unframed_push(household, instant, keys), 245))
    return b"".join(MbusFrame(number, last, ACCESS_POINTS + piece).encode() for number, (piece, last) in parts)


def unframed_push(household: Household, instant: float, keys: Keys) -> bytes:
    members = [axdr.group(axdr.STRUCTURE, axdr.octets(bytes(DEVICE_NAME)), axdr.octets(device_name(household)))]
    for register in registers(household, instant):
        code = axdr.octets(bytes(register.code))
        members.append(axdr.group(axdr.STRUCTURE, code, register.value, register.scaler_unit))
    return _notification(axdr.group(axdr.STRUCTURE, *members), household, instant, keys)


PUSH_STYLES: dict[str, Callable[[Household, float, Keys], bytes]] = {
    "p1": p1_telegram,
    "dlms-push": block_push,
    "dlms-push-segments": segment_push,
    "dlms-push-mbus": mbus_push,
    "dlms-unframed": unframed_push,
}


def _notification(body: bytes, household: Household, instant: float, keys: Keys) -> bytes:
    head = bytes([DATA_NOTIFICATION]) + (int(instant) % 2**24).to_bytes(4)
    return _protected(head + axdr.sized(axdr.write_time(household.local(instant))) + body, household, instant, keys)


def _protected(message: bytes, household: Household, instant: float, keys: Keys) -> bytes:
    if keys.key is None:
        return message
    title = b"LGZ" + int(household.serial_number).to_bytes(5)
    return encipher(message, keys.key, keys.auth_key, title, int(instant) % 2**32)


def _pushed(information: bytes, segmented: bool) -> bytes:
    return hdlc.HdlcFrame(hdlc.address(103, 127), hdlc.address(1), hdlc.UI, information, segmented).encode()
