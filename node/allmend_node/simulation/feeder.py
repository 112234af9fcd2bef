"""A community's low-voltage network, by power-grid-model: balanced, at unity power factor."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from power_grid_model import ComponentType, DatasetType, LoadGenType, PowerGridModel, initialize_array
from power_grid_model.errors import PowerGridError  # type: ignore[attr-defined]

from allmend_apps.flexibility.cost import Array
from allmend_chain.errors import InputError

TRANSFORMER = "transformer"
NOMINAL_VOLTS = 230.0
_REACTANCE_PER_KM = 0.08
_SHORT_CIRCUIT_VOLTAGE = 0.04
_MEMBERS_A_STREET = 10


@dataclass(frozen=True)
class Cable:
    start: str
    end: str
    metres: float
    ohm_per_km: float = 0.32  # 95 mm² of aluminium


@dataclass(frozen=True)
class Network:
    """Buses are named by their cables' ends. A member is connected at the bus that bears its name."""

    transformer_kva: float
    cables: tuple[Cable, ...]


class Flow(NamedTuple):
    coupling_kw: float  # with the cables' losses
    volts: Array  # at each meter, from phase to neutral


def usual_cables(members: Sequence[str]) -> tuple[Cable, ...]:
    """Streets of ten members, 30 m apart."""
    return tuple(
        Cable(members[index - 1] if index % _MEMBERS_A_STREET else TRANSFORMER, member, 30)
        for index, member in enumerate(members)
    )


def stranded(network: Network, buses: Sequence[str]) -> list[str]:
    """Those of `buses`, and of the cables' ends, that the transformer does not reach."""
    ends = [{cable.start, cable.end} for cable in network.cables]
    reached = {TRANSFORMER}
    while more := {bus for pair in ends if pair & reached for bus in pair} - reached:
        reached |= more
    return [bus for bus in [*buses, *sorted(set().union(*ends))] if bus not in reached]


class Feeder:
    def __init__(self, network: Network, meter_buses: Sequence[str]) -> None:
        cables = network.cables
        buses = dict.fromkeys([TRANSFORMER, *(bus for cable in cables for bus in (cable.start, cable.end))])
        ids = {bus: number for number, bus in enumerate(buses)}
        self._meter_nodes = [ids[bus] for bus in meter_buses]
        km = np.array([cable.metres / 1000 for cable in cables])
        parts: dict[Any, Any] = {}

        def add(kind: ComponentType, count: int, **fields: object) -> Any:
            table = initialize_array(DatasetType.input, kind, count)
            table["id"] = sum(map(len, parts.values())) + np.arange(count)
            for name, value in fields.items():
                table[name] = value
            parts[kind] = table
            return table

        add(ComponentType.node, len(ids), u_rated=NOMINAL_VOLTS * 3**0.5)
        # The transformer is the source's impedance, so the coupling point is on its low-voltage side.
        short_circuit_va = 1000 * network.transformer_kva / _SHORT_CIRCUIT_VOLTAGE
        add(ComponentType.source, 1, node=0, status=1, u_ref=1.0, sk=short_circuit_va, rx_ratio=0.3)
        add(
            ComponentType.line,
            len(cables),
            from_node=[ids[cable.start] for cable in cables],
            to_node=[ids[cable.end] for cable in cables],
            r1=km * [cable.ohm_per_km for cable in cables],
            x1=km * _REACTANCE_PER_KM,
            from_status=1,
            to_status=1,
            c1=0,
            tan1=0,
        )
        steady = {"status": 1, "type": LoadGenType.const_power, "p_specified": 0, "q_specified": 0}
        loads = add(ComponentType.sym_load, len(meter_buses), node=self._meter_nodes, **steady)
        self._model = PowerGridModel(parts)
        self._loads = initialize_array(DatasetType.update, ComponentType.sym_load, len(meter_buses))
        self._loads["id"] = loads["id"]

    def flow(self, meter_kw: Array) -> Flow:
        self._loads["p_specified"] = 1000 * meter_kw
        self._model.update(update_data={ComponentType.sym_load: self._loads})
        try:
            result: Any = self._model.calculate_power_flow(
                output_component_types=[ComponentType.node, ComponentType.source]
            )
        except PowerGridError:
            raise InputError(
                f"the feeder cannot carry {np.abs(meter_kw).sum():.0f} kW: "
                "give it shorter or thicker `cables`, or a larger `transformer_kva`"
            ) from None
        volts = result[ComponentType.node]["u_pu"][self._meter_nodes] * NOMINAL_VOLTS
        return Flow(float(result[ComponentType.source]["p"][0]) / 1000, volts)
