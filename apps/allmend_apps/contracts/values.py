"""Addresses, amounts and times, between what people type and what the contracts take."""

import re
from datetime import UTC, datetime

from allmend_chain.errors import InputError

KW_DECIMALS = 3
GWEI_DECIMALS = 9
GWEI = 10**GWEI_DECIMALS
MAX_WATTS = 2**32 - 1


def parse_address(text: str) -> str:
    """The checksummed form. Mixed case must be a right checksum, as it is there to catch typing errors."""
    from eth_utils.address import to_checksum_address

    text = text.strip()
    if not re.fullmatch(r"0x[0-9a-fA-F]{40}", text):
        # The text is not repeated: it may be a private key in the wrong place.
        raise InputError(f"an Ethereum address is 0x and 40 hex digits, but this has {len(text)} characters")
    address = to_checksum_address(text)
    if text[2:] not in (text[2:].lower(), text[2:].upper(), address[2:]):
        raise InputError(f"{text} has a wrong checksum: look for a typing error")
    return address


def parse_units(text: str, decimals: int) -> int:
    """`1.5` with 3 decimals is 1500. Nothing is ever rounded."""
    match = re.fullmatch(r"([0-9]{1,60})(?:\.([0-9]{1,60}))?", text.strip())
    if not match:
        raise InputError(f"{text!r} is not a number such as 12 or 0.5")
    fraction = (match[2] or "").rstrip("0")
    if len(fraction) > decimals:
        raise InputError(f"{text} has more than the {decimals} decimals that can be stored")
    return int(match[1] + fraction.ljust(decimals, "0"))


def format_units(units: int, decimals: int) -> str:
    whole, fraction = divmod(units, 10**decimals)
    return f"{whole}.{fraction:0{decimals}d}".rstrip("0").rstrip(".")


def parse_count(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text.strip()):
        raise InputError(f"{text!r} is not a whole number")
    return int(text)


def parse_kw(text: str) -> int:
    watts = parse_units(text, KW_DECIMALS)
    if watts > MAX_WATTS:
        raise InputError(f"{text} kW is more than the {format_kw(MAX_WATTS)} that can be stored")
    return watts


def format_kw(watts: int) -> str:
    return format_units(watts, KW_DECIMALS)


def parse_gwei(text: str) -> int:
    return parse_units(text, GWEI_DECIMALS)


def format_gwei(wei: int) -> str:
    return format_units(wei, GWEI_DECIMALS)


def parse_hash(text: str) -> str:
    if not re.fullmatch(r"(0x)?[0-9a-fA-F]{64}", text):
        raise InputError("a hash is 64 hex digits")
    return text.removeprefix("0x").lower()


def parse_duration(text: str) -> int:
    """Seconds, from `90s`, `30m`, `12h` or `7d`."""
    match = re.fullmatch(r"([0-9]{1,9})([smhd])", text.strip())
    if not match:
        raise InputError(f"{text!r} is not a duration such as 30m, 12h or 7d")
    return int(match[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86_400}[match[2]]


def format_time(instant: int) -> str:
    return datetime.fromtimestamp(instant, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
