"""What every command that works on a node's folder needs: to be alone there, and to hear when it should stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from allmend_chain.errors import InputError
from allmend_node.common.lock import exclusive


def stop_on_signals() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        # From a thread, because the signal may have interrupted a wait that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Two nodes on one folder would count the same energy twice."""
    with ExitStack() as stack:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            stack.enter_context(exclusive(folder / "lock", f"a node is already running on {folder}", patience=0))
        except OSError as error:
            raise InputError(f"data: cannot write in {folder}: {error.strerror}") from None
        yield
