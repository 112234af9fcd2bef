"""Run a validator: the consensus engine, the application and the gateway."""

import argparse
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    run = actions.add_parser("run", help="run until stopped", description="Run until SIGTERM or Ctrl-C.")
    run.add_argument("--home", type=Path, required=True, metavar="DIR", help="the validator's folder")
    run.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> int:
    import logging

    from allmend_node.validator.service import run_validator

    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("allmend_node").setLevel(logging.INFO)
    run_validator(options.home)
    return 0
