"""The short code by which an invoice points to its bill on the public pages."""

import re

_PREFIX, _LETTERS = "allmend1", 10


def bill_link(gateway: str, address: str, last_day: int) -> str:
    return f"{gateway}/portal/v/{address.removeprefix(_PREFIX)[:_LETTERS]}-{last_day}"


def read_bill_code(code: str) -> tuple[str, int] | None:
    """How the address begins, and a day in the bill's period."""
    found = re.fullmatch(f"([a-z0-9]{{{_LETTERS}}})-([0-9]{{1,5}})", code.lower())
    return (_PREFIX + found[1], int(found[2])) if found else None
