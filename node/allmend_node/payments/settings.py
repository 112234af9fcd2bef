"""The mail server, the bank account, when to remind, and the accountant's account numbers."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from datetime import date
from typing import Any

from stdnum import iban
from stdnum.eu import at_02

from allmend_chain.errors import InputError
from allmend_node.billing.member_terms import is_qr_iban
from allmend_node.common.sentences import sentence
from allmend_node.payments.addresses import compact, mail_address

PORTS = {"starttls": 587, "tls": 465, "none": 25}
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_ACCOUNT = r"[\w. -]{1,30}"


def _setting(default: str, pattern: str, summary: str) -> Any:
    return field(default=default, metadata={"pattern": pattern, "summary": summary})


@dataclass(frozen=True)
class Settings:
    """All are texts, as in a form. `changed` checks them."""

    smtp_host: str = _setting(
        "", r"(([A-Za-z0-9-]{1,63}\.){0,8}[A-Za-z0-9-]{1,63}|[0-9a-f:]{2,39})?", "the mail server's name"
    )
    smtp_security: str = _setting("starttls", "|".join(PORTS), "starttls, tls, or none for a server on this machine")
    smtp_port: str = _setting("", "[0-9]{0,5}", "its port, if not 587 for starttls or 465 for tls")
    smtp_user: str = _setting("", "[ -~]{0,254}", "the name to sign in with")
    smtp_ca_file: str = _setting("", "(/.{1,500})?", "the full path of a private authority's certificate")
    sender: str = _setting("", ".{0,254}", "the address that mail comes from, if not the issuer's")
    iban: str = _setting("", ".{0,50}", "the account's plain IBAN, if invoices show a QR-IBAN or another account")
    creditor_id: str = _setting("", ".{0,50}", "the SEPA creditor identifier, for direct debits")
    start: str = _setting("", "(20[0-9]{2}-[0-9]{2}-[0-9]{2})?", "documents before this date count as sent and settled")
    grace_days: str = _setting("10", "[0-9]{1,3}", "days after the due date before a reminder")
    reminder_days: str = _setting("14", "[1-9][0-9]{0,2}", "days that a reminder gives to pay")
    account_bank: str = _setting("1020", _ACCOUNT, "the bank account in the accountant's chart")
    account_cash: str = _setting("1000", _ACCOUNT, "payments recorded by hand")
    account_unclear: str = _setting("1099", _ACCOUNT, "payments that belong to no document")
    account_receivable: str = _setting("1100", _ACCOUNT, "what members owe")
    account_payable: str = _setting("2000", _ACCOUNT, "what producers are owed")
    account_advances: str = _setting("2030", _ACCOUNT, "advance payments")
    account_input_vat: str = _setting("1170", _ACCOUNT, "VAT to reclaim")
    account_vat: str = _setting("2200", _ACCOUNT, "VAT due")
    account_sales: str = _setting("3000", _ACCOUNT, "energy sold")
    account_losses: str = _setting("3805", _ACCOUNT, "amounts written off")
    account_purchases: str = _setting("4000", _ACCOUNT, "energy bought from members")

    @property
    def port(self) -> int:
        return int(self.smtp_port or PORTS[self.smtp_security])

    def changed(self, texts: Mapping[str, str]) -> "Settings":
        own = asdict(self) | {name: text.strip() for name, text in texts.items() if name in SUMMARIES}
        for each in fields(self):
            _require(each.name, own[each.name].isprintable() and re.fullmatch(each.metadata["pattern"], own[each.name]))
        own |= {name: compact(own[name]) for name in ("iban", "creditor_id")}
        new = Settings(**own)
        _require("smtp_port", 0 < new.port < 2**16)
        _require("start", not new.start or _is_date(new.start))
        _require("sender", not new.sender or mail_address(new.sender))
        _require("iban", not new.iban or (iban.is_valid(new.iban, check_country=False) and not is_qr_iban(new.iban)))
        _require("creditor_id", not new.creditor_id or (len(new.creditor_id) <= 35 and at_02.is_valid(new.creditor_id)))
        if new.smtp_security == "none" and new.smtp_host not in _LOOPBACK:
            raise InputError(sentence("mail goes without TLS only to a server on this machine"))
        return new


SUMMARIES: dict[str, str] = {each.name: each.metadata["summary"] for each in fields(Settings)}


def _require(name: str, holds: object) -> None:
    if not holds:
        raise InputError(sentence("the setting {name} is not valid: look for a typing error", name=name))


def _is_date(text: str) -> bool:
    try:
        return bool(date.fromisoformat(text))
    except ValueError:
        return False
