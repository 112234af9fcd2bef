"""What one account has sent, written down before it is sent, so that a repeated step finds its transaction."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from allmend_chain.errors import InputError
from allmend_chain.files import write_file
from allmend_chain.formats import require_readable

FORMAT = 1


@dataclass
class Sent:
    """One nonce. Replacements have hashes of their own, and at most one of them all is mined."""

    # Names the step that sent it.
    step: str
    # As last signed.
    transaction: dict[str, Any]
    # Whether the step is done with it. An approval is not decisive.
    decisive: bool
    hashes: list[str] = field(default_factory=list)
    # Those of the hashes that would cancel it.
    cancelling: list[str] = field(default_factory=list)
    signed_at: float = 0
    # Whether the user has been told how it ended.
    reported: bool = False
    # The user's own name for a step that must never be taken again.
    label: str = ""
    # The hash and the block of its confirmed success. Nodes forget old receipts.
    mined: tuple[str, int] | None = None
    # Its nonce is used and no receipt came, so only the user can find out whether it was mined.
    untraced: bool = False

    @property
    def nonce(self) -> int:
        return int(self.transaction["nonce"])


class Journal:
    """Without a path it lasts as long as the process."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path
        self.entries = _read(path) if path and path.exists() else []

    def save(self) -> None:
        # The latest tells the next step its nonce, where a node's answers lag.
        self.entries = [sent for sent in self.entries if not sent.reported or sent.label or sent is self.entries[-1]]
        if self.path:
            write_file(self.path, json.dumps({"format": FORMAT, "sent": list(map(asdict, self.entries))}), private=True)

    def drop(self, sent: Sent) -> None:
        self.entries.remove(sent)
        self.save()


def _read(path: Path) -> list[Sent]:
    try:
        content = json.loads(path.read_bytes())
        require_readable(path, content["format"], FORMAT)
        entries = [Sent(**fields) for fields in content["sent"]]
        if any(sent.nonce < 0 or not sent.hashes or (sent.mined and len(sent.mined) != 2) for sent in entries):
            raise ValueError
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(
            f"{path} is not a journal of transactions: look up what the account has sent, then delete it"
        ) from None
    return entries
