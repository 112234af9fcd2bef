"""What the first page lists."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from allmend_node.admin.office import Office
from allmend_node.portal.language import Language


@dataclass(frozen=True)
class Matter:
    """A sentence, and the button that leads to where it is dealt with."""

    text: str
    path: str = ""
    button: str = ""
    urgent: bool = False


# Its last argument is today.
Finder = Callable[[Language, Office, int], Iterable[Matter]]
