"""Reads the Ethereum contracts for a page. A child process does it, since web3 would double a meter node's memory."""

import json
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from allmend_chain.errors import AllmendError, Unreachable
from allmend_node.common.settings import Section

_TIMEOUT_SECONDS = 180


@dataclass(frozen=True)
class Contracts:
    # The URL may hold an API key.
    rpc: str = field(repr=False)
    deployment: Path
    # With a holder, only that account's shares are read.
    holder: str | None = None

    @classmethod
    def of_holder(cls, section: Section, folder: Path) -> "Contracts":
        """From the table [shares] of node.toml."""
        return cls(section.get("rpc", str), folder / section.get("deployment", str), section.get("holder", str))

    def read(self) -> dict[str, Any]:
        """What `contracts_worker` finds."""
        order = json.dumps([self.rpc, str(self.deployment), self.holder]).encode()
        command = [sys.executable, "-P", "-m", f"{__name__}_worker"]
        try:
            done = subprocess.run(command, input=order, capture_output=True, timeout=_TIMEOUT_SECONDS)
        except subprocess.TimeoutExpired:
            raise Unreachable(f"the Ethereum node gave no answer in {_TIMEOUT_SECONDS} s") from None
        if done.returncode:
            raise AllmendError(done.stderr.decode(errors="replace").strip().rpartition("\n")[2])
        return dict(json.loads(done.stdout))
