"""Download a community's record, for `allmend audit`.

The gateway must be an archive node's: one that has every block.
"""

import argparse
from pathlib import Path

from allmend_node.commands._actions import Flags, show


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("gateway", metavar="URL", help="the gateway")
    add("--out", type=Path, required=True, metavar="FILE", help="only an older record of that chain is overwritten")
    add("--genesis-hash", metavar="HASH", help="refuse any other chain")
    add("--json", action="store_true", help="print the result as JSON")
    parser.set_defaults(run=_run)


def _run(flags: Flags) -> int:
    from allmend_node.validator.download import download_record

    genesis_hash, height = download_record(flags.gateway, flags.out, flags.genesis_hash)
    return show(flags, {"file": str(flags.out), "genesis_hash": genesis_hash, "height": height})
