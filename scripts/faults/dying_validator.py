"""Runs `allmend` with one change: it kills itself around the first Commit of a block with transactions.

The first argument is `before` or `after`. A signal from outside would hardly ever hit these moments.
"""

import os
import signal
import sys

from allmend_chain.ledger import Executed, Ledger
from allmend_node.cli import main

real_commit = Ledger.commit


def commit(self: Ledger, block: Executed, bookmark: str = "") -> None:
    if not block.txs or sys.argv[1] == "after":
        real_commit(self, block, bookmark)
    if block.txs:
        os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    Ledger.commit = commit  # type: ignore[method-assign]
    sys.exit(main(sys.argv[2:]))
