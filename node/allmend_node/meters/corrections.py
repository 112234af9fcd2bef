"""Changes of scale: a transformer's factor, and assumed scalers that the telegram's other values refute."""

from collections.abc import Collection
from dataclasses import replace
from decimal import Decimal

from allmend_node.meters.quantities import quantity_of
from allmend_node.meters.signals import active_power, in_base_unit, present_value
from allmend_node.meters.telegram import Telegram, Value

MAX_FACTOR = 100_000
_CURRENTS = (31, 51, 71)
_UNITS_BEHIND_TRANSFORMERS = ("W", "Wh", "var", "varh", "VA", "VAh", "A")


def with_factor(telegram: Telegram, factor: int) -> Telegram:
    """What flows on the far side of the current transformers."""
    if factor == 1:
        return telegram
    values = dict(telegram.values)
    for code, value in values.items():
        number, is_electricity = in_base_unit(value), code.medium == 1 or code[:1] + code[3:4] == (0, 8)
        if number and is_electricity and number[1] in _UNITS_BEHIND_TRANSFORMERS and isinstance(value.content, Decimal):
            values[code] = replace(value, content=value.content * factor)
    return replace(telegram, values=values, factor=factor)


def is_assumed(value: Value) -> bool:
    return value.scaler is not None and not value.scaler_in_frame


def shifted(telegram: Telegram, quantities: Collection[str], places: int) -> Telegram:
    """With the assumed scalers of these quantities raised by `places`."""
    values = dict(telegram.values)
    for code, value in values.items() if places else ():
        if is_assumed(value) and quantity_of(code)[0] in quantities and isinstance(value.content, Decimal):
            values[code] = replace(value, content=value.content.scaleb(places), scaler=(value.scaler or 0) + places)
    return replace(telegram, values=values)


def step_of(value: Value, factor: int = 1) -> Decimal:
    """What one count of the last digit is worth, in the base unit."""
    exponent = value.content.as_tuple().exponent if isinstance(value.content, Decimal) else 0
    number = in_base_unit(replace(value, content=Decimal(factor).scaleb(int(exponent))))
    return number[0] if number else Decimal(factor)


def volt_amperes(telegram: Telegram) -> list[tuple[float, float]]:
    """For each phase that has both, voltage times current: as sent, and the most that rounding could hide."""
    phases = []
    for quantity in _CURRENTS:
        current, voltage = present_value(telegram, quantity), present_value(telegram, quantity + 1)
        if current and voltage and (amperes := in_base_unit(current)) and (volts := in_base_unit(voltage)):
            most = abs(amperes[0]) + step_of(current, telegram.factor)
            phases.append((float(abs(amperes[0]) * volts[0]), float(most * volts[0])))
    return phases


def fit_currents(telegram: Telegram) -> Telegram:
    """Power cannot exceed voltage times current. Where it does tenfold, models of one maker differ in amperes."""
    current = present_value(telegram, _CURRENTS[0])
    if not current or not is_assumed(current):
        return telegram
    apparent = sum(sent for sent, _ in volt_amperes(telegram))
    watts = sum(filter(None, active_power(telegram)))
    for places in range(1, 1 - (current.scaler or 0)):
        if apparent and 0.5 < watts / (apparent * 10**places) < 1.2:
            return shifted(telegram, ["current"], places)
    return telegram
