"""Set up and run the node that sits beside a meter."""

import argparse
import json
import logging
from pathlib import Path

PROTOCOLS = ("p1", "dlms-push", "dlms-unframed", "dlms-optical", "dlms-hdlc")


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    added = {}
    for run in (init, check, run_, relay, settle):
        added[run] = actions.add_parser(run.__name__.rstrip("_"), help=run.__doc__, description=run.__doc__)
        added[run].add_argument(
            "--config", type=Path, default=Path("node.toml"), metavar="FILE", help="default: node.toml"
        )
        added[run].set_defaults(run=run)
    add = added[init].add_argument
    add("--port", default="/dev/ttyUSB0", help="the meter's device or gateway (default: /dev/ttyUSB0)")
    add("--protocol", choices=PROTOCOLS, default="p1", help="as `allmend meter probe` reports it (default: p1)")
    add("--gateway", action="append", default=[], metavar="URL", help="a validator's gateway; repeat for more")
    add("--genesis", type=Path, metavar="FILE", help="the community's genesis, from its admin")
    add("--json", action="store_true", help="print JSON")
    added[relay].add_argument("number", type=int, choices=(1, 2), help="which relay")
    added[relay].add_argument("state", choices=("on", "off"), help="on connects the load")


def init(options: argparse.Namespace) -> int:
    """Make a commented config, and beside it a key, an enrolment request, an API token, a unit and a dashboard."""
    from allmend_chain.genesis import Genesis
    from allmend_node.meter_node.enrolment_request import REQUEST_FILE
    from allmend_node.meter_node.setup import create_node

    genesis = Genesis.load(options.genesis) if options.genesis else None
    address = create_node(options.config, options.port, options.protocol, options.gateway, genesis)
    if options.json:
        print(json.dumps({"config": str(options.config), "address": address, "genesis": genesis and genesis.hash}))
        return 0
    print(f"Wrote {options.config}. The node's address is {address}.")
    print(f"Send {options.config.parent / REQUEST_FILE} to the admin, who enrols it.")
    if genesis:
        print(f"The genesis has the hash {genesis.hash}. Compare it with the admin's.")
    else:
        print("Before the node can use a gateway, put the community's genesis.json beside the config.")
    return 0


def check(options: argparse.Namespace) -> int:
    """Check the config's keys and values, without touching the meter or the network."""
    from allmend_node.meter_node.config import load_config

    load_config(options.config)
    print(f"{options.config} is valid")
    return 0


def run_(options: argparse.Namespace) -> int:
    """Read the meter, report to the chain and serve the local API, until SIGTERM or Ctrl-C."""
    from allmend_node.meter_node.config import load_config
    from allmend_node.meter_node.memory import hidden

    config = load_config(options.config)
    with hidden("orjson", "ujson"):
        from allmend_node.services.node import run_node

    _start_log()
    run_node(config)
    return 0


def relay(options: argparse.Namespace) -> int:
    """Switch a relay while the node is not running. While it runs, use its API."""
    from contextlib import closing

    from allmend_node.meter_node.config import load_config
    from allmend_node.meter_node.process import locked
    from allmend_node.meters.meter import open_meter

    config = load_config(options.config)
    with locked(config.data), closing(open_meter(config.meter)) as meter:
        meter.set_relay(options.number, options.state == "on")
    return 0


def settle(options: argparse.Namespace) -> int:
    """For a retired meter: send what is left and wait to prove the last bill, with no meter attached."""
    from allmend_node.meter_node import settle
    from allmend_node.meter_node.config import load_config

    config = load_config(options.config)
    _start_log()
    settle.settle(config)
    return 0


def _start_log() -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("allmend_node").setLevel(logging.INFO)
    # It warns of every repeated request; the node reports a failure once.
    logging.getLogger("urllib3").setLevel(logging.ERROR)
