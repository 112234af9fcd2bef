"""How the node is at this moment, and what flows through its meter."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from allmend_node.meter_node.alerts import Alert

if TYPE_CHECKING:
    from allmend_node.meter_node.node import Node

# These are about money, and have their own places on the pages.
_NO_FAULTS = (Alert.LOW_BALANCE, Alert.RELAY_CUT)


@dataclass(frozen=True)
class Condition:
    # "well", "starting", "checking" or "troubled".
    state: str
    # Each alert's name, and its text for whoever looks after the node.
    troubles: dict[str, str]
    # Import less export. None if the meter sends no power, or has not of late.
    watts: float | None

    @classmethod
    def of(cls, node: "Node") -> "Condition":
        troubles = {str(alert): text for alert, text in node.alerts.active.items() if alert not in _NO_FAULTS}
        is_checking = node.recorder.hold.reason is not None
        state = "troubled" if troubles else "checking" if is_checking else "well" if node.is_healthy else "starting"
        return cls(state, troubles, None if node.reader.silence() else node.net_watts)
