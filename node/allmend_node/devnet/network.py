"""Validators on free loopback ports, each in a process of its own."""

import secrets
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Self, TypeVar

from google.protobuf.message import Message

from allmend_apps.charter import Charter
from allmend_apps.community import check_genesis
from allmend_chain.client import Gateway
from allmend_chain.engine.build import find_engine
from allmend_chain.errors import AllmendError, Unreachable
from allmend_chain.limits import MAX_MESSAGES
from allmend_node.common.processes import end_with_parent, free_ports, stop_all
from allmend_node.meter_node.agent.key_file import create_key, load_key
from allmend_node.validator.descriptor import POWER as POWER
from allmend_node.validator.home import Settings, ValidatorHome, local_url

T = TypeVar("T")
FAST = Settings(block_pause_ms=100)


class Devnet:
    """As a context manager it starts every validator, and stops them all again."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        found = sorted(self.folder.glob("validator-*/"), key=lambda path: int(path.name.partition("-")[2]))
        self.homes = [ValidatorHome(path) for path in found]
        self.admin = load_key(self.folder / "admin.key")
        self.genesis = self.homes[0].genesis()
        self.gateways = [Gateway(local_url(home.settings().gateway_listen), timeout=60) for home in self.homes]
        self.processes: dict[int, subprocess.Popen[bytes]] = {}

    @classmethod
    def create(cls, folder: Path, charter: Charter, validators: int = 4, settings: Settings = FAST) -> Self:
        folder.mkdir(parents=True, exist_ok=True)
        admin = create_key(folder / "admin.key")
        homes = [ValidatorHome(folder / f"validator-{index}") for index in range(validators)]
        addresses = (f"127.0.0.1:{port}" for port in free_ports(3 * validators))
        for home in homes:
            home.create(
                replace(
                    settings, gateway_listen=next(addresses), p2p_listen=next(addresses), rpc_listen=next(addresses)
                )
            )
        powers = {home.engine.validator_key: POWER for home in homes}
        genesis = charter.genesis(f"allmend-dev-{secrets.token_hex(4)}", datetime.now(UTC), admin.address, powers)
        check_genesis(genesis)
        genesis.save(folder / "genesis.json")
        peers = [f"{home.engine.node_id}@{home.settings().p2p_listen}" for home in homes]
        for index, home in enumerate(homes):
            genesis.save(home.engine.genesis_file)
            home.save_settings(replace(home.settings(), peers=(*peers[:index], *peers[index + 1 :])))
        return cls(folder)

    def __enter__(self) -> Self:
        find_engine()
        try:
            for index in range(len(self.homes)):
                self.start(index)
            self.wait_until(
                lambda: all(self._is_ready(gateway) for gateway in self.gateways), "the validators to start"
            )
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self, index: int, program: Sequence[str] = ("-m", "allmend_node")) -> None:
        home = self.homes[index].path
        with (home / "log").open("ab") as log:
            self.processes[index] = subprocess.Popen(
                [sys.executable, "-P", *program, "validator", "run", "--home", home],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                preexec_fn=end_with_parent,
                start_new_session=True,
            )

    def stop(self, *indexes: int) -> None:
        """Stop those validators, or all."""
        stop_all([self.processes.pop(index) for index in indexes or list(self.processes)])

    def check_alive(self) -> None:
        for index, process in self.processes.items():
            if process.poll() is not None:
                lines = (self.homes[index].path / "log").read_text(errors="replace").splitlines()
                raise AllmendError(f"validator {index} ended with code {process.returncode}: {' '.join(lines[-2:])}")

    def wait_until(self, condition: Callable[[], T | None], what: str, timeout: float = 120) -> T:
        """The condition's first true value. A gateway that does not answer counts as not yet."""
        give_up = time.monotonic() + timeout
        while time.monotonic() < give_up:
            self.check_alive()
            try:
                if value := condition():
                    return value
            except Unreachable:
                pass
            time.sleep(0.1)
        raise AllmendError(f"waited {timeout:g} s in vain for {what}")

    @property
    def gateway(self) -> Gateway:
        """That of the first validator that runs."""
        return self.gateways[min(self.processes, default=0)]

    def administer(self, messages: Sequence[Message]) -> None:
        """Send messages as the admin, and wait until every running validator has them."""
        for first in range(0, len(messages), MAX_MESSAGES):
            batch = messages[first : first + MAX_MESSAGES]
            self.gateway.submit(self.admin, self.genesis.chain_id, batch, meanwhile=self.check_alive)
        self.wait_for_height(self.gateway.status().height)

    def wait_for_height(self, height: int) -> None:
        self.wait_until(
            lambda: all(self.gateways[i].status().height >= height for i in self.processes), f"block {height}"
        )

    @staticmethod
    def _is_ready(gateway: Gateway) -> bool:
        status = gateway.status()
        return status.height > 0 and not status.catching_up
