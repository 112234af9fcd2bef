"""Every voltage and loading of a feeder, from few sensors and rough loads (Mancini et al., section II).

power-grid-model solves the weighted least squares. The test for bad data and the reweighting are around it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from power_grid_model import (
    CalculationMethod,
    ComponentType,
    DatasetType,
    MeasuredTerminalType,
    PowerGridModel,
    initialize_array,
)
from power_grid_model.errors import PowerGridError  # type: ignore[attr-defined]
from scipy.special import chdtri

from allmend_apps.flexibility.cost import Array
from allmend_chain.errors import InputError
from allmend_node.readings.notes import some
from allmend_node.simulation.feeder import NOMINAL_VOLTS, TRANSFORMER, Feeder, Network

# How often sensors that are as good as they claim fail the test.
FALSE_ALARMS = 0.001
# Two sensors cannot be told apart if leaving out either gives sums of squares this close.
_INDISTINCT = 4.0
_UNUSUAL_LOAD_KW = 3.0
_UNMEASURED_KW = 1000.0
_REACTIVE_PART = 0.4  # how much reactive power an unmeasured load may have, as a part of its active power
_ROOT_3 = 3**0.5


class Sensor(NamedTuple):
    place: str  # the transformer, a member, or for a voltage any bus
    unit: str  # V, kW or kvar

    def __str__(self) -> str:
        return f"{self.place} ({self.unit})"


class Measured(NamedTuple):
    value: float
    deviation: float  # the standard one


Snapshot = Mapping[Sensor, Measured]


class Unobservable(InputError):
    """The sensors and the history do not determine the feeder's state."""


@dataclass(frozen=True)
class Estimate:
    volts: Array  # at each of `Estimator.buses`
    loadings: Array  # of each of `Estimator.equipment`
    load_kva: Array  # complex, for each member
    transformer_kw: float
    squares: float  # the weighted sum of eq. 1
    redundancy: int  # its degrees of freedom
    suspects: tuple[Sensor, ...] = ()

    @property
    def consistent(self) -> bool:
        return self.redundancy < 1 or bool(self.squares <= chdtri(self.redundancy, FALSE_ALARMS))


class Estimator:
    def __init__(self, network: Network, members: Sequence[str]) -> None:
        feeder = Feeder(network, members)
        self.network, self.members, self.equipment = network, list(members), feeder.equipment
        self.buses, self._nodes, self._parts = list(feeder.bus_ids), feeder.bus_ids, feeder.parts

    def node_of(self, place: str) -> int | None:
        return self._nodes.get(self.network.bus_of(place))

    def estimate(self, snapshot: Snapshot, usual_kw: Array, spread_kw: Array) -> Estimate:
        """`usual_kw` and `spread_kw` are each member's from its history, or NaN. They stand in for missing sensors.

        If the sum of squares is too high, the history is the first to be doubted: an overload is unusual, and must not
        be blamed on the sensor that shows it. Only then is the sensor left out that explains the most.
        """
        suspects = [
            each for each, (value, _) in snapshot.items() if each.unit == "V" and not 0.5 < value / NOMINAL_VOLTS < 1.5
        ]
        trusted = {sensor: reading for sensor, reading in snapshot.items() if sensor not in suspects}
        if reason := self._unobservable(trusted, usual_kw):
            raise Unobservable(reason)
        while True:
            found = self._solve(trusted, usual_kw, spread_kw)
            if not (found and found.consistent):
                found = self._solve_doubting(trusted, usual_kw, spread_kw)
            if found and found.consistent:
                break
            others = {sensor: {key: trusted[key] for key in trusted if key != sensor} for sensor in trusted}
            tries = {
                sensor: without.squares
                for sensor, rest in others.items()
                if not self._unobservable(rest, usual_kw)
                and (without := self._solve_doubting(rest, usual_kw, spread_kw))
            }
            if not tries:
                break
            worst = min(tries, key=tries.__getitem__)
            suspects += [sensor for sensor, squares in tries.items() if squares <= tries[worst] + _INDISTINCT]
            trusted = others[worst]
        if found is None:
            raise Unobservable("no state of the feeder fits the sensors")
        return replace(found, suspects=tuple(dict.fromkeys(suspects)))

    def flow(self, load_kva: Array, supply_volts: float) -> tuple[Array, Array] | None:
        """Voltages and loadings under other loads; None if the feeder cannot carry them."""
        loads, source = (self._parts[kind].copy() for kind in (ComponentType.sym_load, ComponentType.source))
        loads["p_specified"], loads["q_specified"] = 1000 * load_kva.real, 1000 * load_kva.imag
        source["u_ref"] = supply_volts / NOMINAL_VOLTS
        model = PowerGridModel(self._parts | {ComponentType.sym_load: loads, ComponentType.source: source})
        try:
            return self._volts_and_loadings(model.calculate_power_flow())
        except PowerGridError:
            return None

    def _unobservable(self, snapshot: Snapshot, usual_kw: Array) -> str | None:
        if not any(sensor.unit == "V" for sensor in snapshot):
            return f"no plausible voltage is measured, so none is known at {some(self.buses)}"
        unknown = self._unknown(snapshot, usual_kw)
        # The transformer's meter gives the sum, and so one load that is otherwise unknown.
        if len(set(map(self.node_of, unknown))) > (Sensor(TRANSFORMER, "kW") in snapshot):
            return f"there is neither a sensor of kW nor a history of readings for {some(unknown, 8)}"
        return None

    def _unknown(self, snapshot: Snapshot, usual_kw: Array) -> list[str]:
        pairs = zip(self.members, usual_kw, strict=True)
        return [member for member, kw in pairs if np.isnan(kw) and Sensor(member, "kW") not in snapshot]

    def _solve_doubting(self, snapshot: Snapshot, usual_kw: Array, spread_kw: Array) -> Estimate | None:
        """Each load may be far from its history. If that is not enough, all may be so together, as on a cold night."""
        wide = np.maximum(2 * spread_kw, _UNUSUAL_LOAD_KW)
        plain = self._solve(snapshot, usual_kw, wide)
        if plain is None or plain.consistent:
            return plain
        step = self.network.transformer_kva / len(self.members) / 2
        less, more = (self._solve(snapshot, usual_kw + shift, wide) for shift in (-step, step))
        # The sum of squares is a parabola in the common shift.
        if not (less and more) or (bend := less.squares + more.squares - 2 * plain.squares) < 1e-6:
            return plain
        shift = step * np.clip((less.squares - more.squares) / (2 * bend), -4, 4)
        shifted = self._solve(snapshot, usual_kw + shift, wide)
        return replace(shifted, redundancy=max(shifted.redundancy - 1, 1)) if shifted else plain

    def _solve(self, snapshot: Snapshot, usual_kw: Array, spread_kw: Array) -> Estimate | None:
        parts, unmeasured = self._parts, Measured(0.0, _UNMEASURED_KW)
        powers = []
        for member, load, usual, spread in zip(
            self.members, parts[ComponentType.sym_load]["id"], usual_kw, spread_kw, strict=True
        ):
            active = snapshot.get(Sensor(member, "kW"), unmeasured if np.isnan(usual) else Measured(usual, spread))
            rough = Measured(0.0, _REACTIVE_PART * max(abs(active.value), min(active.deviation, 10), 0.1))
            powers.append((load, MeasuredTerminalType.load, *active, *snapshot.get(Sensor(member, "kvar"), rough)))
        at_transformer = [snapshot.get(Sensor(TRANSFORMER, unit)) for unit in ("kW", "kvar")]
        if any(at_transformer):
            active, reactive = (each or unmeasured for each in at_transformer)
            powers.append((parts[ComponentType.source]["id"][0], MeasuredTerminalType.source, *active, *reactive))
        voltages = [(self.node_of(sensor.place), *each) for sensor, each in snapshot.items() if sensor.unit == "V"]

        power = initialize_array(DatasetType.input, ComponentType.sym_power_sensor, len(powers))
        voltage = initialize_array(DatasetType.input, ComponentType.sym_voltage_sensor, len(voltages))
        ids = sum(map(len, parts.values())) + np.arange(len(powers) + len(voltages))
        power["id"], voltage["id"] = np.split(ids, [len(powers)])
        power["measured_object"], power["measured_terminal_type"], *kilo = np.transpose(powers)
        power["p_measured"], power["p_sigma"], power["q_measured"], power["q_sigma"] = 1000 * np.array(kilo)
        voltage["measured_object"], *to_neutral = np.transpose(np.array(voltages))
        voltage["u_measured"], voltage["u_sigma"] = _ROOT_3 * np.array(to_neutral)
        model = PowerGridModel(
            parts | {ComponentType.sym_power_sensor: power, ComponentType.sym_voltage_sensor: voltage}
        )
        try:
            result: Any = model.calculate_state_estimation(calculation_method=CalculationMethod.newton_raphson)
        except PowerGridError:
            return None
        of_power, loads = result[ComponentType.sym_power_sensor], result[ComponentType.sym_load]
        residuals = [
            result[ComponentType.sym_voltage_sensor]["u_residual"] / voltage["u_sigma"],
            of_power["p_residual"] / power["p_sigma"],
            of_power["q_residual"] / power["q_sigma"],
        ]
        unknown = set(map(self.node_of, self._unknown(snapshot, usual_kw)))
        return Estimate(
            *self._volts_and_loadings(result),
            (loads["p"] + 1j * loads["q"]) / 1000,
            float(result[ComponentType.source]["p"][0]) / 1000,
            float((np.concatenate(residuals) ** 2).sum()),
            len(voltages) - 1 + sum(map(bool, at_transformer)) - len(unknown),
        )

    def _volts_and_loadings(self, result: Any) -> tuple[Array, Array]:
        transformer = 3 * NOMINAL_VOLTS * result[ComponentType.source]["i"] / (1000 * self.network.transformer_kva)
        cables = result[ComponentType.line]["loading"] if self.network.cables else ()
        return result[ComponentType.node]["u_pu"] * NOMINAL_VOLTS, np.append(transformer, cables)
