"""A real node process that reads a simulated meter over a pseudo-terminal, for tests and for the benchmark."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

import tomlkit
import urllib3

from allmend_apps.calendar import DAY_SECONDS
from allmend_apps.charter import Charter
from allmend_chain.genesis import Genesis
from allmend_node.billing.plan import default_plan
from allmend_node.common.processes import end_with_parent, free_ports
from allmend_node.common.zones import zone_table
from allmend_node.meter_node.setup import create_node
from allmend_node.meters.settings import ProtocolName
from allmend_node.meters.simulator.lines import PseudoTerminal
from allmend_node.meters.simulator.running import SimulatedMeter

T = TypeVar("T")


def charter(days_ago: int, **changes: Any) -> Charter:
    """A community in UTC that began in the past, so that its days can be played fast."""
    first_day = int(time.time()) // DAY_SECONDS - days_ago
    settings: dict[str, Any] = {"tariffs": default_plan().tariffs, "min_period_days": 1} | changes
    return Charter("Test", zone_table("UTC", first_day, years=1), first_day, **{"version": 2} | settings)


class Time:
    """The meters' clock. It stands until it is set."""

    def __init__(self, now: float) -> None:
        self.now = now

    def __call__(self) -> float:
        return self.now


class Cabinet:
    """As a context manager it plugs the meter in and starts the node. `settings` are tables for node.toml."""

    def __init__(
        self,
        folder: Path,
        meter: SimulatedMeter,
        protocol: ProtocolName,
        gateways: Sequence[str] = (),
        genesis: Genesis | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        self.folder, self.meter, self.config = folder, meter, folder / "node.toml"
        self.address = create_node(self.config, str(folder / "tty"), protocol, gateways, genesis)
        self.url = f"http://127.0.0.1:{free_ports(1)[0]}"
        self.token = (folder / "api.token").read_text().strip()
        self.environment = dict(os.environ)
        self._http = urllib3.PoolManager(timeout=60, retries=False)
        self._unplugged = threading.Event()
        keys = {name: key.hex() for name, key in (("key", meter.keys.key), ("auth_key", meter.keys.auth_key)) if key}
        self.configure(
            meter={"clock": "meter", "timezone": "UTC", "poll_seconds": 0.05, **keys},
            api={"listen": self.url.removeprefix("http://")},
        )
        self.configure(**settings or {})

    def __enter__(self) -> Self:
        self.plug()
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        self.unplug()

    def configure(self, **tables: Any) -> None:
        document: Any = tomlkit.parse(self.config.read_text())
        for name, table in tables.items():
            if name in document:
                document[name].update(table)
            else:
                document[name] = table
        self.config.write_text(tomlkit.dumps(document))

    def plug(self) -> None:
        line = PseudoTerminal(self.folder / "tty")
        self._unplugged = threading.Event()

        def play() -> None:
            self.meter.run(line, self._unplugged)
            line.close()

        self._player = threading.Thread(target=play)
        self._player.start()

    def unplug(self) -> None:
        self._unplugged.set()
        self._player.join()

    def start(self) -> None:
        # Like an installed package, it keeps its bytecode: compiling costs time and memory.
        bytecode = {"PYTHONDONTWRITEBYTECODE": ""}
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "allmend_node", "node", "run", "--config", self.config],
                stdout=log,
                stderr=log,
                env=self.environment | bytecode,
                preexec_fn=end_with_parent,
            )

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def terminate(self) -> int:
        self.process.terminate()
        return self.process.wait(120)

    @property
    def log(self) -> str:
        return (self.folder / "log").read_text()

    def request(self, method: str, path: str, body: object = None) -> urllib3.BaseHTTPResponse:
        return self._http.request(method, self.url + path, json=body, headers={"Authorization": f"Bearer {self.token}"})

    def get(self, path: str) -> Any:
        """None while the node does not answer, or has nothing to tell."""
        try:
            reply = self.request("GET", path)
        except urllib3.exceptions.HTTPError:
            return None
        return reply.json() if reply.status == 200 else None

    def wait_until(self, condition: Callable[[], T | None], seconds: float = 180) -> T:
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            assert self.process.poll() is None and time.monotonic() < deadline, (self.get("/status"), self.log[-3000:])
            time.sleep(0.03)
        return result

    def wait_for_time(self, instant: float) -> None:
        """Until the node has taken a telegram of that time."""
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(instant))
        self.wait_until(lambda: (self.get("/live") or {}).get("time") == stamp)


def advance(clock: Time, cabinets: Sequence[Cabinet], instants: Iterable[float]) -> None:
    for instant in instants:
        clock.now = instant
        for cabinet in cabinets:
            cabinet.wait_for_time(instant)
