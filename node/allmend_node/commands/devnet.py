"""Keep a community's chain running on this machine, to develop against.

Its validators listen on free loopback ports. `allmend admin --home devnet/admin` administers it.
"""

import argparse

from allmend_chain.limits import MAX_VALIDATORS
from allmend_node.commands._actions import Actions, Flags, whole
from allmend_node.commands._charter import add_charter_flags, charter_from
from allmend_node.common.console import print_notes


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, home="devnet")
    add = actions.add("up", _up)
    add("--name", default="Devnet", help="the community's name (default: Devnet)")
    add("--validators", type=whole(1, MAX_VALIDATORS), default=4, metavar="N", help="default: 4")
    add_charter_flags(add)
    actions.add("status", _status)
    actions.add("down", _down)
    actions.add("run", _run, prints=False)


def _up(flags: Flags) -> object:
    """Start the devnet in the background, and make it first if its folder is new."""
    from allmend_node.devnet.lasting import LastingDevnet

    devnet = LastingDevnet(flags.home)
    if devnet.exists:
        print_notes([f"{flags.home} goes on with the chain and the settings that it has; delete it to start anew"])
    else:
        devnet.create(charter_from(flags), flags.validators)
    devnet.up()
    return devnet.status()


def _status(flags: Flags) -> object:
    """Show whether it is up, and each validator's height and addresses."""
    from allmend_node.devnet.lasting import LastingDevnet

    return LastingDevnet(flags.home).status()


def _down(flags: Flags) -> object:
    """Stop it. Its chain stays in the folder."""
    from allmend_node.devnet.lasting import LastingDevnet

    devnet = LastingDevnet(flags.home)
    devnet.down()
    return {"up": devnet.is_up}


def _run(flags: Flags) -> None:
    """Run an existing devnet in the foreground, until `down` or Ctrl-C."""
    from allmend_node.devnet.lasting import LastingDevnet

    LastingDevnet(flags.home).run()
