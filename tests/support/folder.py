"""An admin's folder without a chain."""

from unittest.mock import patch

from allmend_chain.keys import Key
from allmend_node.admin.community import community_for
from allmend_node.common import keystore

PASSPHRASE = "sun on the barn roof"


def found_without_chain(home, regime="", name="Village"):
    """Its key is quick to unlock."""
    with patch.object(keystore, "COST", 4):
        home.create_without_chain(community_for(name, regime), Key(), PASSPHRASE)
    return home
