"""A battery that speaks SunSpec's storage model, number 124, over Modbus TCP.

The battery always stays in its own mode, in which it balances the meter. It is only told the least and the most power
that it may take, and it forgets even that by itself unless it is told again.
"""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from allmend_chain.errors import Unreachable

if TYPE_CHECKING:
    from pymodbus.client import ModbusTcpClient

REVERT_SECONDS = 180
_TIMEOUT_SECONDS = 2
_BASES = (40000, 50000, 0)
_MARK = [0x5375, 0x6E53]  # "SunS"
_STORAGE, _LENGTH, _END = 124, 24, 0xFFFF
_MAX_MODELS = 64
# Places in the model, after its two registers of header.
_POINTS = {
    "WChaMax": 0,
    "StorCtl_Mod": 3,
    "MinRsvPct": 5,
    "ChaState": 6,
    "OutWRte": 10,
    "InWRte": 11,
    "InOutWRte_RvrtTms": 13,
    "WChaMax_SF": 16,
    "MinRsvPct_SF": 19,
    "ChaState_SF": 20,
    "InOutWRte_SF": 23,
}
_NO_UNSIGNED, _NO_SIGNED = 0xFFFF, 0x8000
_BOTH_RATES = 0b11


class SunSpecBattery:
    """Each call connects anew, since many inverters take one client at a time. All failures are `Unreachable`."""

    def __init__(self, host: str, port: int, unit: int) -> None:
        self._host, self._port, self._unit = host, port, unit
        self._start: int | None = None

    def charge(self) -> float:
        """How full it is, from 0 at its reserve to 1."""
        with self._connected() as client:
            points = self._points(client)
        has_reserve = points["MinRsvPct"] != _NO_UNSIGNED and points["MinRsvPct_SF"] != _NO_SIGNED
        percent, reserve = _scaled(points, "ChaState"), _scaled(points, "MinRsvPct") if has_reserve else 0
        if percent > 100.5:
            raise Unreachable(f"it reports a charge of {percent:g}%")
        return min(max(percent - reserve, 0) / max(100 - reserve, 1), 1)

    def limit(self, least_kw: float, most_kw: float) -> None:
        """For REVERT_SECONDS. Charging is positive, so a `most_kw` below zero makes it discharge."""
        with self._connected() as client:
            points = self._points(client)
            full_kw, step = _scaled(points, "WChaMax") / 1000, _factor(points, "InOutWRte_SF")
            if not full_kw or 100 / step >= _NO_SIGNED:
                raise Unreachable("its WChaMax or InOutWRte_SF leaves no power to set")
            if points["InOutWRte_RvrtTms"] == _NO_UNSIGNED:
                raise Unreachable("it has no InOutWRte_RvrtTms, and would stay limited if the node failed")
            rates = [round(100 * min(max(kw / full_kw, -1), 1) / step) & 0xFFFF for kw in (-least_kw, most_kw)]
            # The timer is confirmed first: no limit may ever hold without it.
            self._set(client, "InOutWRte_RvrtTms", [REVERT_SECONDS])
            self._set(client, "OutWRte", rates)
            self._set(client, "StorCtl_Mod", [_BOTH_RATES])

    def release(self) -> None:
        with self._connected() as client:
            self._points(client)
            self._set(client, "StorCtl_Mod", [0])

    @contextmanager
    def _connected(self) -> Iterator["ModbusTcpClient"]:
        try:
            from pymodbus.client import ModbusTcpClient
            from pymodbus.exceptions import ModbusException
        except ModuleNotFoundError:
            raise Unreachable("pymodbus is missing: install Allmend with the `flexibility` extra") from None
        # It would log each failure again, which the node's alert names once.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        client = ModbusTcpClient(self._host, port=self._port, timeout=_TIMEOUT_SECONDS, retries=0)
        try:
            if not client.connect():  # type: ignore[no-untyped-call]
                raise Unreachable(f"nothing answers at {self._host}:{self._port}")
            yield client
        except (ModbusException, OSError, UnicodeError) as error:
            raise Unreachable(f"no valid answer from unit {self._unit} at {self._host}:{self._port}: {error}") from None
        finally:
            client.close()  # type: ignore[no-untyped-call]

    def _points(self, client: "ModbusTcpClient") -> dict[str, int]:
        """The header is checked each time, because an inverter moves its models when its settings change."""
        if self._start is None or self._read(client, self._start - 2, 2) != [_STORAGE, _LENGTH]:
            self._start = self._find(client)
        if (values := self._read(client, self._start, _LENGTH)) is None:
            raise Unreachable("it refuses to show its storage model")
        return {name: values[place] for name, place in _POINTS.items()}

    def _find(self, client: "ModbusTcpClient") -> int:
        base = next((base for base in _BASES if self._read(client, base, 2) == _MARK), None)
        if base is None:
            raise Unreachable(f"unit {self._unit} is no SunSpec device: check `unit`, and that SunSpec is turned on")
        address = base + 2
        for _ in range(_MAX_MODELS):
            header = self._read(client, address, 2) if address < _END - _LENGTH else None
            if header is None or header[0] == _END:
                break
            if header == [_STORAGE, _LENGTH]:
                return address + 2
            address += 2 + header[1]
        raise Unreachable(f"it has no SunSpec model {_STORAGE}, for storage")

    def _read(self, client: "ModbusTcpClient", address: int, count: int) -> list[int] | None:
        answer = client.read_holding_registers(address, count=count, device_id=self._unit)
        return None if answer.isError() or len(answer.registers) != count else list(answer.registers)

    def _set(self, client: "ModbusTcpClient", point: str, values: list[int]) -> None:
        assert self._start is not None
        address = self._start + _POINTS[point]
        refused = client.write_registers(address, values, device_id=self._unit).isError()
        if refused or self._read(client, address, len(values)) != values:
            raise Unreachable(f"it does not take {point}: allow control by Modbus in its settings")


def _scaled(points: dict[str, int], name: str) -> float:
    if points[name] == _NO_UNSIGNED:
        raise Unreachable(f"it does not report {name}")
    return points[name] * _factor(points, f"{name}_SF")


def _factor(points: dict[str, int], name: str) -> float:
    exponent = (points[name] ^ 0x8000) - 0x8000
    if abs(exponent) > 10:
        raise Unreachable(f"it does not report {name}")
    return math.pow(10, exponent)
