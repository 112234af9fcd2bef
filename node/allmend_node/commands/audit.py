"""Verify a community's record: every signature, proof, total, price and bill.

It needs no node and no key. Compare the genesis hash and the last height that it prints with a source you trust.
"""

import argparse
import json
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("record", type=Path, help="the record, as a gateway or the demo gives it")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument(
        "--resume",
        type=Path,
        metavar="FILE",
        help="keep the checked state here, and replay only newer blocks next time",
    )
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> int:
    from allmend_chain.record import AuditFailed
    from allmend_node.audit import audited
    from allmend_node.common.progress import progress_bar

    try:
        with progress_bar("Audit") as progress, audited(options.record, options.resume, progress) as record:
            summary = record.summary()
    except AuditFailed as failure:
        if options.json:
            print(json.dumps({"ok": False, "height": failure.height, "reason": failure.reason}))
        raise
    if options.json:
        print(json.dumps({"ok": True} | summary))
    else:
        print("ok")
        for name, value in summary.items():
            print(f"{name.replace('_', ' '):<13} {value}")
    return 0
