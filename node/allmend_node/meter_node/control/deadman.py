"""Releases blocked relays when the node dies without a word, as by `kill -9` or for want of memory."""

import subprocess
import sys
from collections.abc import Collection
from pathlib import Path

# A shell waits, as it takes a hundredth of Python's memory. Its input ends when the node does. It ignores the
# signals that a terminal or systemd sends to all of the node's processes.
_SCRIPT = """
trap '' HUP INT TERM
python=$1 config=$2
shift 2
read -r _
for relay; do "$python" -m allmend_node node relay --config "$config" "$relay" on; done
"""


class Deadman:
    def __init__(self, config_file: Path) -> None:
        self._config_file = config_file
        self._relays: list[int] = []
        self._waiting: subprocess.Popen[bytes] | None = None

    def watch(self, relays: Collection[int]) -> None:
        """From now on answer for these relays, and for no others."""
        if sorted(relays) == self._relays:
            return
        before, after = self._waiting, None
        if relays:
            command = ["/bin/sh", "-c", _SCRIPT, "allmend-deadman", sys.executable, str(self._config_file)]
            after = subprocess.Popen([*command, *map(str, relays)], stdin=subprocess.PIPE)
        self._relays, self._waiting = sorted(relays), after
        if before:
            before.kill()
            before.communicate()
