"""Bank accounts, references and e-mail addresses as text."""

import re

_ATOM = r"[A-Za-z0-9!#$%&'*+/=?^_`{|}~-]+"


def compact(code: str) -> str:
    return "".join(code.split()).upper()


def mail_address(text: str) -> str:
    """The one address in `text`, fit for a header and an envelope, or else nothing."""
    local, _, domain = text.strip().rpartition("@")
    try:
        address = f"{local}@{domain.encode('idna').decode()}"
    except UnicodeError:
        return ""
    is_plain = re.fullmatch(rf"{_ATOM}(\.{_ATOM})*@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)+", address)
    # A mail program would decode =?...?= into another address.
    return address if is_plain and len(address) <= 254 and "=?" not in address else ""
