"""A telegram's values under one set of names and units, whatever meter sent them."""

from collections.abc import Iterator
from decimal import Decimal

from allmend_chain.errors import InputError
from allmend_node.meters.obis import DEVICE_NAME, SERIAL_NUMBER, Obis
from allmend_node.meters.profiles import GUESSED
from allmend_node.meters.telegram import Telegram, Value

# What is polled from a Landis+Gyr E450: name, code and unit. Energy comes last, nearest to the sample's time.
SIGNALS = {
    name: (Obis.parse(code), unit)
    for name, code, unit in [
        ("voltage_l1", "1-0:32.7.0", "V"),
        ("voltage_l2", "1-0:52.7.0", "V"),
        ("voltage_l3", "1-0:72.7.0", "V"),
        ("current_l1", "1-0:31.7.0", "A"),
        ("current_l2", "1-0:51.7.0", "A"),
        ("current_l3", "1-0:71.7.0", "A"),
        ("current_neutral", "1-0:91.7.0", "A"),
        ("current_total", "1-0:90.7.0", "A"),
        ("frequency", "1-0:14.7.0", "Hz"),
        ("power_import", "1-0:1.7.0", "W"),
        ("power_export", "1-0:2.7.0", "W"),
        ("reactive_power_import", "1-0:3.7.0", "var"),
        ("reactive_power_export", "1-0:4.7.0", "var"),
        ("apparent_power", "1-0:9.7.0", "VA"),
        ("power_factor", "1-0:13.7.0", ""),
        ("angle_u1_u2", "1-0:81.7.10", "deg"),
        ("angle_u1_u3", "1-0:81.7.20", "deg"),
        ("angle_u2_u3", "1-0:81.7.21", "deg"),
        ("angle_u1_i1", "1-0:81.7.40", "deg"),
        ("angle_u2_i2", "1-0:81.7.51", "deg"),
        ("angle_u3_i3", "1-0:81.7.62", "deg"),
        ("reactive_energy_import", "1-1:3.8.0", "varh"),
        ("reactive_energy_export", "1-1:4.8.0", "varh"),
        ("energy_import", "1-1:1.8.0", "Wh"),
        ("energy_export", "1-1:2.8.0", "Wh"),
    ]
}
RELAYS = {1: Obis(0, 1, 96, 3, 10), 2: Obis(0, 2, 96, 3, 10)}
IMPORT, EXPORT = 1, 2

_ENERGY, _NET = 8, 16
_NAMES = {code[2:5]: name for name, (code, _) in SIGNALS.items()}
_BASE_UNITS = {unit.lower(): unit for unit in ("W", "Wh", "var", "varh", "VA", "VAh", "V", "A", "Hz")}
_IDENTITIES = (DEVICE_NAME, SERIAL_NUMBER, Obis(0, 0, 96, 1, 1), Obis(0, 0, 96, 1, 255), Obis(1, 0, 0, 0, 0),
               Obis(1, 1, 0, 0, 1), Obis(1, 1, 0, 0, 5))  # fmt: skip


def in_base_unit(value: Value) -> tuple[Decimal, str] | None:
    """W for kW, varh for kVArh. None for what is not a number with a known scaler."""
    if not isinstance(value.content, Decimal) or value.unit is None:
        return None
    for prefixes, factor in ((("",), 1), (("k", "K"), 1000), (("M",), 1_000_000)):
        for prefix in prefixes:
            if value.unit.startswith(prefix) and (unit := _BASE_UNITS.get(value.unit[len(prefix) :].lower())):
                return value.content * factor, unit
    return value.content, value.unit


def _is_main(code: Obis) -> bool:
    """Makers put the meter's own present values on channel 0 or 1, and some energy registers on medium 0."""
    is_electricity = code.medium == 1 or (code.medium == 0 and code.processing == _ENERGY)
    return is_electricity and code.channel <= 1 and code.period == 255


def _numbers(telegram: Telegram) -> Iterator[tuple[Obis, Decimal, str]]:
    for code, value in sorted(telegram.values.items(), reverse=True):
        if number := in_base_unit(value):
            yield code, *number


def _tariff_registers(telegram: Telegram, quantity: int, unit: str) -> dict[int, Decimal]:
    """The total (tariff 0) if the meter sends it, else each tariff's register."""
    found = {
        code.tariff: number
        for code, number, its_unit in _numbers(telegram)
        if _is_main(code) and code[2:4] == (quantity, _ENERGY) and its_unit == unit
    }
    return {0: found[0]} if 0 in found else found


def signals(telegram: Telegram) -> dict[str, tuple[float, str]]:
    """Each number and its unit, under its name in SIGNALS or else under its OBIS code."""
    named = {
        (_NAMES.get(code[2:5]) if _is_main(code) else None) or str(code): (float(number), unit)
        for code, number, unit in _numbers(telegram)
    }
    for name, (code, unit) in SIGNALS.items():
        if code.processing == _ENERGY and (tariffs := _tariff_registers(telegram, code.quantity, unit)):
            named[name] = float(sum(tariffs.values())), unit
    if _watts(telegram, _NET) is not None:
        for name, watts in zip(("power_import", "power_export"), active_power(telegram), strict=True):
            named.setdefault(name, (watts or 0.0, "W"))
    named |= {f"relay_{number}": (float(connected), "") for number, connected in relay_states(telegram).items()}
    return dict(sorted(named.items()))


def relay_states(telegram: Telegram) -> dict[int, bool]:
    """Whether each relay that the telegram tells of is connected."""
    contents = {number: telegram.values[code].content for number, code in RELAYS.items() if code in telegram.values}
    return {number: content in (1, "1") for number, content in contents.items()}


def energy_registers(telegram: Telegram, quantity: int) -> dict[int, int]:
    """Whole Wh by tariff, for IMPORT or EXPORT; they add up to the total. Empty where the telegram has none."""
    registers = _tariff_registers(telegram, quantity, "Wh")
    sent = [value for code, value in telegram.values.items() if _is_main(code) and code[2:4] == (quantity, _ENERGY)]
    unsure = telegram.profile == GUESSED and any(not value.scaler_in_frame for value in sent)
    if sent and (unsure or not registers):
        raise InputError("the meter does not say in which unit it counts energy: set meter.profile")
    return {tariff: int(number) for tariff, number in registers.items()}


def energy_values(telegram: Telegram) -> dict[Obis, Value]:
    """The import and export registers that have a unit, as they were sent."""
    return {
        code: value
        for code, value in telegram.values.items()
        if _is_main(code) and code[2:4] in ((IMPORT, _ENERGY), (EXPORT, _ENERGY)) and in_base_unit(value)
    }


def present_value(telegram: Telegram, quantity: int) -> Value | None:
    """The meter's own instantaneous value of that quantity, if it came with a unit."""
    found = (telegram.values.get(Obis(1, channel, quantity, 7, tariff)) for channel in (0, 1) for tariff in (0, 255))
    return next((value for value in found if value and in_base_unit(value)), None)


def active_power(telegram: Telegram) -> tuple[float | None, float | None]:
    """W imported and exported, from a value for each or from one with a sign."""
    imported, exported, net = (_watts(telegram, quantity) for quantity in (IMPORT, EXPORT, _NET))
    if net is None and exported is None and imported is not None and imported < 0:
        net = imported
    if net is not None and (imported is None or exported is None):
        return max(net, 0), max(-net, 0)
    return imported, exported


def _watts(telegram: Telegram, quantity: int) -> float | None:
    value = present_value(telegram, quantity)
    number = in_base_unit(value) if value else None
    return float(number[0]) if number and number[1] == "W" else None


def identity(telegram: Telegram) -> dict[str, str]:
    """The serial numbers in the telegram. They are personal: keep them out of logs and metrics."""
    found = {str(code): str(telegram.values[code].content) for code in _IDENTITIES if code in telegram.values}
    if telegram.security:
        found["system title"] = telegram.security.system_title.hex()
    return found
