"""Bounds the answers to queries."""

from collections.abc import Iterable
from itertools import islice
from typing import TypeVar

from allmend_chain.codes import TOO_LARGE
from allmend_chain.errors import Refused
from allmend_chain.limits import MAX_PAGE

T = TypeVar("T")


def page(items: Iterable[T], limit: int = MAX_PAGE) -> list[T]:
    """The first `limit` items. A caller that gets that many asks again from the last one on."""
    if not 0 < limit <= MAX_PAGE:
        raise Refused(TOO_LARGE, f"a page has 1 to {MAX_PAGE} entries")
    return list(islice(items, limit))
