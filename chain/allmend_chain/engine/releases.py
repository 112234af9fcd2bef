"""Each node tells its peers, in its engine's moniker, the newest protocol version that it can run.

A node of the first release cannot stop at an upgrade: it would store a wrong state. So the admin looks first.
"""

import re
from typing import Any

from allmend_chain.blocks import validator_address
from allmend_chain.engine.rpc import EngineRpc
from allmend_chain.state_pb2 import Release, ReleaseList
from allmend_chain.versions import NEWEST_VERSION


def moniker(validator_key: bytes) -> str:
    return f"allmend/{NEWEST_VERSION}/{validator_address(validator_key).hex()}"


def releases(engine: EngineRpc) -> ReleaseList:
    """Of that engine's node and of the peers that it is connected to."""
    nodes = [engine.call("status"), *(engine.call("net_info")["peers"] or [])]
    return ReleaseList(nodes=[_release(node["node_info"]) for node in nodes])


def _release(node: Any) -> Release:
    if stated := re.fullmatch("allmend/([0-9]{1,9})/([0-9a-f]{40})", node["moniker"]):
        return Release(node_id=node["id"], newest_version=int(stated[1]), validator_address=stated[2])
    return Release(node_id=node["id"], newest_version=1)
