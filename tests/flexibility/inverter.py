"""A SunSpec battery on a Modbus server on this machine."""

import asyncio
import threading

import numpy as np
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

# Model 124, in the order of SunSpec's definition: 5 kW, 52.5% full, with a reserve of 5%.
MODEL = {
    "WChaMax": 500, "WChaGra": 100, "WDisChaGra": 100, "StorCtl_Mod": 0, "VAChaMax": 0xFFFF, "MinRsvPct": 5,
    "ChaState": 5250, "StorAval": 0xFFFF, "InBatV": 0xFFFF, "ChaSt": 6, "OutWRte": 1000, "InWRte": 1000,
    "WinTms": 0xFFFF, "RvrtTms": 0, "RmpTms": 0xFFFF, "ChaGriSet": 1, "WChaMax_SF": 1, "WChaDisChaGra_SF": 0,
    "VAChaMax_SF": 0x8000, "MinRsvPct_SF": 0, "ChaState_SF": 0xFFFE, "StorAval_SF": 0x8000, "InBatV_SF": 0x8000,
    "InOutWRte_SF": 0xFFFF,
}  # fmt: skip
HEAD = [0x5375, 0x6E53, 1, 66, *[0] * 66, 124, 24]


class Inverter:
    """Its model 124 follows the common model. It drops its limits once `RvrtTms` have passed without a write."""

    def __init__(self):
        self.points, self.head, self.ignores, self.is_locked, self._idle = dict(MODEL), list(HEAD), None, False, 0
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self._server = asyncio.run_coroutine_threadsafe(self._serve(), self._loop).result()
        self.port = self._server.transport.sockets[0].getsockname()[1]

    async def _serve(self):
        block = SimData(40000, count=len(HEAD) + 26, values=0, datatype=DataType.REGISTERS)
        server = ModbusTcpServer(SimDevice(1, block, action=self._access), address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        return server

    async def _access(self, code, start, address, count, registers, written):
        if written and self.is_locked:
            return ExcCodes.ILLEGAL_VALUE
        for name, value in zip(list(MODEL)[address - start - len(HEAD) :], written or (), strict=False):
            self.points[name], self._idle = self.points[name] if name == self.ignores else value, 0
        registers[: len(HEAD) + 26] = [*self.head, *self.points.values(), 0xFFFF, 0]
        return None

    def wait(self, seconds):
        self._idle += seconds
        if 0 < self.points["RvrtTms"] <= self._idle:
            self.points["StorCtl_Mod"] = 0

    @property
    def window(self):
        out, into = (int(np.uint16(self.points[name]).astype(np.int16)) / 200 for name in ("OutWRte", "InWRte"))
        return {0: None, 3: (-out, into)}[self.points["StorCtl_Mod"]]

    def stop(self):
        if self._server:
            asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result()
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._server = None
