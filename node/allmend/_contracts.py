"""The clients of a community's contracts, as `allmend market` and `allmend asset` use them."""

from pathlib import Path

from allmend._arguments import File, optional_path
from allmend_apps.contracts.community import Community
from allmend_apps.contracts.connection import Connection
from allmend_apps.contracts.deployment import Deployment
from allmend_node.ethereum.keystore import passphrase_from, unlock


def contracts(
    rpc: str, deployment: File, *, keystore: File | None = None, passphrase_file: File | None = None
) -> Community:
    """Gives `markets`, `assets`, `votes` and `token`. Without a keystore they can only read.

    The passphrase is the file's first line, $ALLMEND_KEYSTORE_PASSPHRASE, or asked for. It needs the `contracts` extra.
    """
    addresses = Deployment.read(Path(deployment))
    passphrase = passphrase_from(optional_path(passphrase_file), "passphrase_file")
    return Community.attach(Connection(rpc, unlock(Path(keystore), passphrase) if keystore else None), addresses)
