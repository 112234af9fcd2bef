"""A community's low-voltage network, by power-grid-model: balanced, at unity power factor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from power_grid_model import ComponentType, DatasetType, LoadGenType, PowerGridModel, initialize_array
from power_grid_model.errors import PowerGridError  # type: ignore[attr-defined]

from allmend_apps.flexibility.cost import Array
from allmend_chain.errors import InputError

TRANSFORMER = "transformer"
NOMINAL_VOLTS = 230.0
_MEMBERS_A_STREET = 10


@dataclass(frozen=True)
class Cable:
    start: str
    end: str
    metres: float
    ohm_per_km: float = 0.32  # 95 mm² of aluminium
    reactance_ohm_per_km: float = 0.08
    amperes: float | None = None
    nanofarad_per_km: float = 0.0

    @property
    def name(self) -> str:
        return f"the cable from {self.start} to {self.end}"

    @property
    def rating(self) -> float:
        """In amperes. Where none is given, that of a buried aluminium cable of this resistance."""
        return self.amperes or float(215 * (0.32 / self.ohm_per_km) ** 0.6)


@dataclass(frozen=True)
class Network:
    """Buses are named by their cables' ends. A member is connected at the bus of its name, or by `connections`."""

    transformer_kva: float
    cables: tuple[Cable, ...]
    connections: Mapping[str, str] = field(default_factory=dict, hash=False)
    short_circuit_voltage: float = 0.04  # of the nominal voltage
    rx_ratio: float = 0.3
    supply_volts: float = NOMINAL_VOLTS  # at the transformer without load

    def bus_of(self, member: str) -> str:
        return self.connections.get(member, member)


class Flow(NamedTuple):
    coupling_kw: float  # with the cables' losses
    volts: Array  # at each meter, from phase to neutral


class State(NamedTuple):
    flow: Flow
    loadings: Array  # as parts of the ratings, in the order of `Feeder.equipment`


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
    """`parts` is the model's input, and `bus_ids` gives each bus's node in it."""

    def __init__(self, network: Network, meter_buses: Sequence[str]) -> None:
        self.network, cables = network, network.cables
        buses = dict.fromkeys([TRANSFORMER, *(bus for cable in cables for bus in (cable.start, cable.end))])
        self.bus_ids = ids = {bus: number for number, bus in enumerate(buses)}
        self.meter_nodes = [ids[network.bus_of(bus)] for bus in meter_buses]
        self.equipment = ["the transformer", *(cable.name for cable in cables)]
        self.parts: dict[Any, Any] = {}
        km = np.array([cable.metres / 1000 for cable in cables])

        def add(kind: ComponentType, count: int, **fields: object) -> Any:
            table = initialize_array(DatasetType.input, kind, count)
            table["id"] = sum(map(len, self.parts.values())) + np.arange(count)
            for name, value in fields.items():
                table[name] = value
            self.parts[kind] = table
            return table

        add(ComponentType.node, len(ids), u_rated=NOMINAL_VOLTS * 3**0.5)
        # The transformer is the source's impedance, so the coupling point is on its low-voltage side.
        add(
            ComponentType.source,
            1,
            node=0,
            status=1,
            u_ref=network.supply_volts / NOMINAL_VOLTS,
            sk=1000 * network.transformer_kva / network.short_circuit_voltage,
            rx_ratio=network.rx_ratio,
        )
        add(
            ComponentType.line,
            len(cables),
            from_node=[ids[cable.start] for cable in cables],
            to_node=[ids[cable.end] for cable in cables],
            r1=km * [cable.ohm_per_km for cable in cables],
            x1=km * [cable.reactance_ohm_per_km for cable in cables],
            c1=km * [cable.nanofarad_per_km * 1e-9 for cable in cables],
            i_n=[cable.rating for cable in cables],
            from_status=1,
            to_status=1,
            tan1=0,
        )
        steady = {"status": 1, "type": LoadGenType.const_power, "p_specified": 0, "q_specified": 0}
        add(ComponentType.sym_load, len(meter_buses), node=self.meter_nodes, **steady)
        self._model = PowerGridModel(self.parts)

    def flow(self, meter_kw: Array) -> Flow:
        return self.state(meter_kw).flow

    def state(self, meter_kw: Array, supply_volts: float | None = None) -> State:
        supply = np.array([supply_volts or self.network.supply_volts])
        coupling_kw, volts, loadings = self.states(meter_kw[:, None], supply)
        return State(Flow(float(coupling_kw[0]), volts[:, 0]), loadings[:, 0])

    def states(self, meter_kw: Array, supply_volts: Array) -> tuple[Array, Array, Array]:
        """The power at the coupling point, the voltages and the loadings, with a column for each of `meter_kw`."""
        loads = {"p_specified": np.ascontiguousarray(1000 * meter_kw.T, float)}
        source = {"u_ref": supply_volts[:, None] / NOMINAL_VOLTS}
        wanted: Any = {ComponentType.node: ["u_pu"], ComponentType.source: ["p", "i"], ComponentType.line: ["loading"]}
        try:
            result: Any = self._model.calculate_power_flow(
                update_data={ComponentType.sym_load: loads, ComponentType.source: source}, output_component_types=wanted
            )
        except PowerGridError:
            raise InputError(
                f"the feeder cannot carry {np.abs(meter_kw).sum(axis=0).max():.0f} kW: "
                "give it shorter or thicker `cables`, or a larger `transformer_kva`"
            ) from None
        supplied = result[ComponentType.source]
        volts = result[ComponentType.node]["u_pu"][:, self.meter_nodes] * NOMINAL_VOLTS
        # It is the current that heats a transformer, so a low voltage loads it more.
        transformer = 3 * NOMINAL_VOLTS * supplied["i"] / (1000 * self.network.transformer_kva)
        cables = [result[ComponentType.line]["loading"]] if self.network.cables else []
        return supplied["p"][:, 0] / 1000, volts.T, np.hstack([transformer, *cables]).T

    def sensitivities(self) -> Array:
        """By how many volts the meter of each row falls for a kW at the meter of each column."""
        idle = self.flow(np.zeros(len(self.meter_nodes))).volts
        return np.transpose([idle - self.flow(one).volts for one in np.eye(len(idle))])
