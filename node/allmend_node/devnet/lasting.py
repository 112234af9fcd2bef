"""A devnet that outlives the command that started it.

A keeper process holds a lock and is the validators' parent. `down` asks it to stop through a file, and waits for the
lock. No process is ever signalled by a stored pid, which after a reboot could be anyone's.
"""

import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from allmend_apps.charter import Charter
from allmend_chain.engine.build import find_engine
from allmend_chain.errors import AllmendError, InputError
from allmend_node.admin.home import AdminHome
from allmend_node.admin.office import View, gateway_fault
from allmend_node.common.folders import new_folder
from allmend_node.common.lock import exclusive, is_held
from allmend_node.devnet.network import Devnet
from allmend_node.validator.descriptor import Descriptor
from allmend_node.validator.home import Settings, local_url

# The same key lies in clear beside the admin's folder, so there is nothing to protect.
PASSPHRASE = "devnet-only"
_SETTINGS = Settings(block_pause_ms=300, index_transactions=True)
_PATIENCE_SECONDS = 180
_RESTART_SECONDS = 3


@dataclass(frozen=True)
class LastingDevnet:
    folder: Path

    @property
    def admin(self) -> AdminHome:
        return AdminHome(self.folder / "admin")

    @property
    def exists(self) -> bool:
        return self.admin.genesis_file.exists() and (self.folder / "validator-0").is_dir()

    @property
    def is_up(self) -> bool:
        return is_held(self._lock_file)

    def create(self, charter: Charter, validators: int) -> None:
        with new_folder(self.folder):
            net = Devnet.create(self.folder, charter, validators, _SETTINGS)
            descriptors = [
                Descriptor(
                    home.engine.validator_key, f"{home.engine.node_id}@{home.settings().p2p_listen}", gateway.url
                )
                for home, gateway in zip(net.homes, net.gateways, strict=True)
            ]
            self.admin.create(net.genesis, net.admin, PASSPHRASE, descriptors, [one.gateway for one in descriptors])

    def up(self) -> None:
        """Returns once every validator answers."""
        net, keeper = self._network(), None
        find_engine()
        if not self.is_up:
            with self._log_file.open("wb") as log:
                command: list[str | Path] = [sys.executable, "-P", "-m", "allmend_node", "devnet", "run", "--home"]
                keeper = subprocess.Popen(
                    [*command, net.folder], stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
                )

        def is_ready() -> bool:
            if keeper and keeper.poll() is not None:
                last_line = self._log_file.read_text(errors="replace").strip().rpartition("\n")[2]
                raise AllmendError(f"the devnet did not start: {last_line.removeprefix('allmend: ')}")
            return self.is_up and not any(gateway_fault(gateway, net.genesis.hash) for gateway in net.gateways)

        _wait(is_ready, "the validators to start")

    def run(self) -> None:
        """Be the keeper, until `down`, SIGTERM or Ctrl-C."""
        net, stopping = self._network(), threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: stopping.set())
        with exclusive(self._lock_file, f"the devnet in {self.folder} is up already", patience=1):
            self._stop_file.unlink(missing_ok=True)
            with net:
                checked = time.monotonic()
                # A devnet whose folder was deleted has nobody left to stop it.
                while not stopping.wait(0.2) and not self._stop_file.exists() and self._lock_file.exists():
                    if time.monotonic() > checked + _RESTART_SECONDS:
                        checked = time.monotonic()
                        for index in [index for index, process in net.processes.items() if process.poll() is not None]:
                            net.start(index)

    def down(self) -> None:
        homes = self._network().homes

        def is_down() -> bool:
            if self.is_up:
                # Again each time, since a keeper that is only just starting clears the file.
                self._stop_file.touch()
                return False
            return not any(home.is_running for home in homes)

        _wait(is_down, "the validators to stop; was one started by hand?")
        self._stop_file.unlink(missing_ok=True)

    def status(self) -> View:
        net, validators = self._network(), []
        for home, gateway in zip(net.homes, net.gateways, strict=True):
            height = None
            with suppress(AllmendError), closing(gateway):
                height = gateway.status().height if home.is_running else None
            rpc = local_url(home.settings().rpc_listen)
            validators.append({"running": home.is_running, "height": height, "gateway": gateway.url, "rpc": rpc})
        return {
            "up": self.is_up,
            "chain_id": net.genesis.chain_id,
            "genesis_hash": net.genesis.hash,
            "admin_home": str(self.admin.path),
            "admin_passphrase": PASSPHRASE,
            "validators": validators,
        }

    def _network(self) -> Devnet:
        if not self.exists:
            raise InputError(f"there is no devnet in {self.folder}: run `allmend devnet up`, or name it with --home")
        return Devnet(self.folder)

    @property
    def _lock_file(self) -> Path:
        return self.folder / "keeper.lock"

    @property
    def _stop_file(self) -> Path:
        return self.folder / "keeper.stop"

    @property
    def _log_file(self) -> Path:
        return self.folder / "keeper.log"


def _wait(condition: Callable[[], bool], what: str) -> None:
    give_up = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > give_up:
            raise AllmendError(f"waited {_PATIENCE_SECONDS} s in vain for {what}")
        time.sleep(0.1)
