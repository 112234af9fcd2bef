"""Passes the engine's log on, and notices the failure after which the engine stays up and does nothing."""

import contextlib
import os
import re
import threading
from typing import IO

# Only at the start of a line: further on, a peer's words can stand.
_FAILURE = re.compile(rb"E\[[^]]*\] CONSENSUS FAILURE")
_STDOUT = 1


class EngineLog:
    def __init__(self, pipe: IO[bytes]) -> None:
        self.has_failure = False
        self._thread = threading.Thread(target=self._follow, args=(pipe,), name="engine log", daemon=True)
        self._thread.start()

    def finish(self) -> None:
        """Wait for the last lines of an engine that has ended."""
        self._thread.join(5)

    def _follow(self, pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                self.has_failure |= bool(_FAILURE.match(line))
                # Our own log may lie on the full disk.
                with contextlib.suppress(OSError):
                    os.write(_STDOUT, line)
