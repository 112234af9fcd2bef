"""Moves the chain to its next protocol version, once every node can follow."""

from allmend_chain.blocks import validator_address
from allmend_chain.errors import InputError, Unreachable
from allmend_chain.messages_pb2 import MsgCancelUpgrade, MsgScheduleUpgrade
from allmend_chain.state_pb2 import Protocol, ReleaseList
from allmend_node.admin.governance import powers
from allmend_node.admin.office import Office, View
from allmend_node.validator.descriptor import validator_id


def upgrade_status(office: Office) -> View:
    current = _protocol(office)
    return {
        "version": current.version,
        "since_height": current.since_height,
        "height": office.gateway.status().height,
        "upgrade_height": current.upgrade_height or None,
        "not_ready_for_next": _not_ready(office, current.version + 1),
    }


def schedule_upgrade(office: Office, version: int, height: int = 0, force: bool = False) -> None:
    """`height` is the first block under the new rules; 0 takes the earliest."""
    current = _protocol(office).version
    if version != current + 1:
        raise InputError(f"the chain runs protocol version {current}, so only version {current + 1} can follow")
    if not force and (behind := _not_ready(office, version)):
        raise InputError(
            f"these cannot be seen to run a release with version {version}, and would leave the chain: "
            f"{', '.join(behind)}. Upgrade and start them, or give --force if you know that they do"
        )
    office.send(MsgScheduleUpgrade(version=version, height=height))


def cancel_upgrade(office: Office) -> None:
    if not _protocol(office).upgrade_height:
        raise InputError("no upgrade is scheduled")
    office.send(MsgCancelUpgrade())


def _protocol(office: Office) -> Protocol:
    gateway = office.gateway
    try:
        return gateway.query("/protocol", Protocol)
    except Unreachable as error:
        raise Unreachable(f"{error}; if its release knows no upgrades, install this one there first") from None


def _not_ready(office: Office, version: int) -> list[str]:
    """Validators that the gateway does not see with that version, and other nodes that it sees without."""
    nodes = office.gateway.query("/releases", ReleaseList).nodes
    ready = {node.validator_address for node in nodes if node.newest_version >= version}
    validators = [
        f"validator {validator_id(key)}" for key in powers(office) if validator_address(key).hex() not in ready
    ]
    return validators + [f"node {node.node_id}" for node in nodes if node.newest_version < version]
