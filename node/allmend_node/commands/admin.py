"""Administer a community: members and meters, tariffs, billing periods, validators.

Changes are signed with the key in the admin's folder and go on the chain. Names stay in that folder.
"""

import argparse
from typing import TYPE_CHECKING

from allmend_node.commands._actions import Actions, Flags
from allmend_node.commands._admin import folder, governance, joining, members, meters, periods, prices, rounds, uploads

if TYPE_CHECKING:
    from allmend_node.admin.office import Office


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, home="admin")
    actions.add_task("status", _status, signs=False)
    for topic in (meters, joining, members, uploads, prices, rounds, periods, governance, folder):
        topic.configure(actions)


def _status(_: Flags, office: "Office") -> object:
    """Show the chain, the meters, and what needs attention."""
    from allmend_node.admin.overview import overview

    return overview(office)
