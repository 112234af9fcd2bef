"""Reads the low-voltage network below one transformer from a file of pandapower's `to_json`.

The tables are read as plain JSON. pandapower's own reader imports whatever modules a file names.
"""

import cmath
import json
import math
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from allmend_chain.errors import InputError
from allmend_node.simulation.feeder import NOMINAL_VOLTS, TRANSFORMER, Cable, Network, stranded

Row = dict[str, Any]
# Elements that change voltages and that the feeder has no model of.
_UNSUPPORTED = ("trafo3w", "impedance", "shunt", "gen", "ward", "xward", "dcline", "ext_grid")


class NetworkFile(NamedTuple):
    network: Network
    load_buses: list[str]  # of the file's loads, in its order
    buses: dict[str, str]  # by the file's name and by its index, as the network calls them


def read_network(path: Path, transformer: str | None = None) -> NetworkFile:
    """`transformer` is the name or index of one, where the file has several. Its loads and generators are dropped."""
    try:
        return _convert(json.loads(path.read_bytes())["_object"], transformer)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, KeyError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path}: not a network as pandapower's `to_json` writes it: {cause}") from None


def _table(net: Row, name: str) -> dict[int, Row]:
    """The rows in service, by index."""
    if name not in net:
        return {}
    table = json.loads(net[name]["_object"])
    rows = (dict(zip(table["columns"], values, strict=True)) for values in table["data"])
    return {index: row for index, row in zip(table["index"], rows, strict=True) if row.get("in_service", True)}


def _convert(net: Row, wanted: str | None) -> NetworkFile:
    buses, switches = _table(net, "bus"), list(_table(net, "switch").values())
    opened = {(each["et"], each["element"]) for each in switches if not each["closed"]}
    transformers = {index: row for index, row in _table(net, "trafo").items() if ("t", index) not in opened}
    chosen = [row for index, row in transformers.items() if wanted in (None, str(index), row["name"])]
    if len(chosen) != 1:
        known = ", ".join(f"{index} ({row['name']})" for index, row in transformers.items()) or "none"
        raise InputError(f"`network_transformer` must pick one transformer; the file has {known}")
    transformer = chosen[0]
    if not 0.38 <= buses[transformer["lv_bus"]]["vn_kv"] <= 0.42:
        raise InputError("the transformer must feed a network of 400 V")

    names = _bus_names(buses, switches, transformer["lv_bus"])
    cables = [
        _cable(index, row, names[row["from_bus"]], names[row["to_bus"]])
        for index, row in _table(net, "line").items()
        if ("l", index) not in opened and row["from_bus"] in names and row["to_bus"] in names
    ]
    away = set(stranded(Network(1, tuple(cables)), list(names.values())))
    names = {index: name for index, name in names.items() if name not in away}
    if any(row is not transformer and {row["lv_bus"], row["hv_bus"]} & names.keys() for row in transformers.values()):
        raise InputError("a second transformer is connected to this network: open a switch between them")
    for kind in _UNSUPPORTED:
        for row in _table(net, kind).values():
            if any(key.endswith("bus") and value in names for key, value in row.items()):
                raise InputError(f"the network has an element of the table `{kind}`, which cannot be simulated")

    loads = [row["bus"] for kind in ("load", "asymmetric_load") for row in _table(net, kind).values()]
    kept = tuple(cable for cable in cables if cable.start not in away and cable.start != cable.end)
    uses = Counter(row["name"] for row in buses.values())
    labels = {str(buses[index]["name"]): name for index, name in names.items() if uses[buses[index]["name"]] == 1}
    return NetworkFile(
        _fed_by(transformer, buses[transformer["hv_bus"]]["vn_kv"], list(_table(net, "ext_grid").values()), kept),
        [names[bus] for bus in loads if bus in names],
        {str(index): name for index, name in names.items()} | labels,
    )


def _bus_names(buses: dict[int, Row], switches: list[Row], root: int) -> dict[int, str]:
    """Buses that a closed switch joins are one."""
    names = {index: f"bus {index}" for index in buses}
    for each in switches:
        if each["et"] == "b" and each["closed"] and each["bus"] in names and each["element"] in names:
            kept, gone = names[each["bus"]], names[each["element"]]
            names = {index: kept if name == gone else name for index, name in names.items()}
    return {index: TRANSFORMER if name == names[root] else name for index, name in names.items()}


def _cable(index: int, row: Row, start: str, end: str) -> Cable:
    length, resistance, rating, parallel = (
        _positive(row, key, f"line {index}") for key in ("length_km", "r_ohm_per_km", "max_i_ka", "parallel")
    )
    amperes = 1000 * rating * parallel * (row.get("df") or 1)
    reactance, capacitance = row["x_ohm_per_km"] / parallel, row["c_nf_per_km"] * parallel
    return Cable(start, end, 1000 * length, resistance / parallel, reactance, amperes, capacitance)


def _fed_by(transformer: Row, primary_kv: float, grids: list[Row], cables: tuple[Cable, ...]) -> Network:
    """The medium-voltage side is taken as stiff, at the set point of its external grid."""
    mva, short_circuit, high_kv, low_kv, parallel = (
        _positive(transformer, key, "the transformer")
        for key in ("sn_mva", "vk_percent", "vn_hv_kv", "vn_lv_kv", "parallel")
    )
    high_kv, low_kv = high_kv * _tap_ratio(transformer, "hv"), low_kv * _tap_ratio(transformer, "lv")
    set_point = next((grid["vm_pu"] for grid in grids if grid["bus"] == transformer["hv_bus"]), None)
    set_point = set_point or (grids[0]["vm_pu"] if grids else 1.0)
    rated_volts, resistive = 1000 * low_kv / 3**0.5, transformer["vkr_percent"]
    return Network(
        1000 * mva * parallel,
        cables,
        short_circuit_voltage=short_circuit / 100 * (rated_volts / NOMINAL_VOLTS) ** 2,
        rx_ratio=resistive / math.sqrt(short_circuit**2 - resistive**2),
        supply_volts=rated_volts * set_point * primary_kv / high_kv,
    )


def _tap_ratio(transformer: Row, side: str) -> float:
    """By what factor the tap changers on this side move its voltage."""
    if transformer.get("tap_dependency_table"):
        raise InputError("the transformer's `tap_dependency_table` cannot be simulated: give `tap_step_percent`")
    ratio = 1.0
    for tap in ("tap", "tap2"):
        position, neutral, step = (transformer.get(f"{tap}_{key}") for key in ("pos", "neutral", "step_percent"))
        # Since version 3, pandapower ignores the taps of a transformer that names no kind of changer.
        kind = transformer.get(f"{tap}_changer_type", "Ideal" if transformer.get(f"{tap}_phase_shifter") else "Ratio")
        if kind not in ("Ratio", "Symmetrical") or transformer.get(f"{tap}_side") != side:
            continue
        if position is not None and neutral is not None and step is not None:
            angle = math.radians(transformer.get(f"{tap}_step_degree") or 0)
            ratio *= abs(1 + cmath.rect((position - neutral) * step / 100, angle))
    return ratio


def _positive(row: Row, key: str, owner: str) -> float:
    if not isinstance(row[key], int | float) or not 0 < row[key] < math.inf:
        raise InputError(f"`{key}` of {owner} must be above zero")
    return float(row[key])
