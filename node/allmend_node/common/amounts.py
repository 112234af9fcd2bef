"""Numbers and amounts of money, written alike on the pages, on the invoices and in the reports."""

from decimal import Decimal


def number_text(value: Decimal, language: str = "en", currency: str = "") -> str:
    """With as many decimals as it has. Thousands are set apart by a space, which no reader takes for a decimal mark."""
    text = f"{value or abs(value):,f}".replace(",", "\N{NARROW NO-BREAK SPACE}")
    # The Swiss write a decimal point in every language.
    return text if language == "en" or currency == "CHF" else text.replace(".", ",")


def amount_text(cents: int, language: str, currency: str) -> str:
    return f"{currency}\N{NO-BREAK SPACE}{number_text(Decimal(cents).scaleb(-2), language, currency)}"
