"""Protocol versions: which one holds in a state, and which ones this release can run.

A rule that differs asks `ctx.version`, in one place. docs/protocol.md lists the differences.
"""

from allmend_chain.errors import InputError
from allmend_chain.state import PROVABLE, Table, View
from allmend_chain.state_pb2 import Protocol

NEWEST_VERSION = 2
# A chain that never left version 1 has no such entry.
PROTOCOL = Table(PROVABLE + "protocol", Protocol)


class UnknownVersion(InputError):
    def __init__(self, version: int, height: int) -> None:
        super().__init__(
            f"the chain runs protocol version {version} from block {height} on, and this release knows up to "
            f"{NEWEST_VERSION}: install a newer one, as you installed this one, and start again"
        )


def protocol(state: View) -> Protocol:
    """The protocol version of the next block, and the upgrade that is scheduled."""
    return PROTOCOL.get(state) or Protocol(version=1, since_height=1)


def protocol_version(state: View) -> int:
    return protocol(state).version


def require_known(version: int, height: int) -> None:
    if version > NEWEST_VERSION:
        raise UnknownVersion(version, height)


def app_version(version: int) -> int:
    """What ABCI and the block headers call a protocol version. Those of version 1 say 0."""
    return 0 if version == 1 else version
