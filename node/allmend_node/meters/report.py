"""Telegrams as JSON and as text for a terminal."""

from decimal import Decimal
from typing import Any

from allmend_node.meters.telegram import Content, MeterTime, Telegram, Value

FORMAT = 1


def telegram_json(telegram: Telegram) -> dict[str, Any]:
    security = telegram.security and {
        "system_title": telegram.security.system_title.hex(),
        "security_control": f"{telegram.security.control:02x}",
        "invocation_counter": telegram.security.invocation_counter,
        "tag_verified": telegram.security.tag_verified,
    }
    return {
        "format": FORMAT,
        "protocol": telegram.protocol,
        "header": telegram.header,
        "profile": telegram.profile,
        "factor": telegram.factor,
        "security": security,
        "time": _plain(telegram.time),
        "values": {str(code): _value_json(value) for code, value in telegram.values.items()},
        "unlabelled": _plain(telegram.unlabelled),
    }


def telegram_text(telegram: Telegram) -> str:
    facts = [telegram.protocol, telegram.header, telegram.time and _text(telegram.time)]
    if telegram.profile:
        facts.append(f"scalers marked * from profile {telegram.profile}")
    if telegram.factor != 1:
        facts.append(f"energy, power and current times {telegram.factor}")
    if telegram.security:
        facts.append("tag verified" if telegram.security.tag_verified else "decrypted, no tag verified")
    lines = [", ".join(fact for fact in facts if fact)]
    for code, value in telegram.values.items():
        unit = value.unit if value.unit is not None or value.raw is None else "(scaler unknown)"
        assumed = "*" if value.scaler is not None and not value.scaler_in_frame else None
        time = f"at {_text(value.time)}" if value.time else None
        lines.append(" ".join(filter(None, [f"  {code!s:<20}", _text(value.content), unit, assumed, time])))
    lines += [f"  {'(no code)':<20} {_text(content)}" for content in telegram.unlabelled]
    # A meter's text must not steer the terminal.
    return "\n".join("".join(letter if letter.isprintable() else "?" for letter in line.rstrip()) for line in lines)


def _value_json(value: Value) -> dict[str, Any]:
    fields = {"value": _plain(value.content), "unit": value.unit}
    if value.raw is not None:
        fields |= {"raw": _plain(value.raw), "scaler": value.scaler, "scaler_in_frame": value.scaler_in_frame}
    if value.time is not None:
        fields["time"] = _plain(value.time)
    return fields


def _plain(content: Content) -> Any:
    if isinstance(content, Decimal):
        return int(content) if content == content.to_integral_value() else float(content)
    if isinstance(content, MeterTime):
        status = None if content.status is None else f"{content.status:02x}"
        return {"local": content.local.isoformat(), "deviation_minutes": content.deviation_minutes, "status": status}
    return list(map(_plain, content)) if isinstance(content, tuple) else content


def _text(content: Content) -> str:
    if isinstance(content, tuple):
        return "".join(f"({_text(member)})" for member in content)
    if isinstance(content, MeterTime):
        return str(content.local)
    return f"{content:f}" if isinstance(content, Decimal) else "" if content is None else str(content)
