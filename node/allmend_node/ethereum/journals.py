"""Where an account's journal of transactions lies."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from allmend_apps.contracts.journal import Journal
from allmend_node.common.lock import exclusive

if TYPE_CHECKING:
    from allmend_apps.contracts.connection import Connection

_PATIENCE_SECONDS = 1


@contextmanager
def journal_of(connection: "Connection", path: Path | None = None) -> Iterator[Journal]:
    """It is locked, since two commands at once would take one nonce, or pay twice."""
    if path is None:
        state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
        path = state / "allmend" / f"sent-{connection.chain_id}-{connection.account}.json"
    path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    refusal = f"another command is sending for {connection.account}: wait until it has ended"
    with exclusive(path.with_name(f"{path.name}.lock"), refusal, _PATIENCE_SECONDS):
        yield Journal(path)
