"""A throw-away Ethereum chain for scenarios and tests: anvil on a free loopback port, with our contracts on it."""

import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eth_account import Account
from eth_account.signers.local import LocalAccount
from web3.middleware import Web3Middleware
from web3.types import MakeRequestFn, RPCEndpoint, RPCResponse

from allmend_apps.contracts.connection import Connection
from allmend_apps.contracts.deployment import Deployment, deploy
from allmend_apps.contracts.votes import Rules
from allmend_chain.errors import AllmendError, InputError
from allmend_node.common.processes import end_with_parent, stop_all

_LISTENING = b"Listening on "
_GAS_MONEY = 100 * 10**18
_MINING_SECONDS = 30


class AwaitReceipts(Web3Middleware):
    """For Brownie on anvil: answers a transaction only when it has a receipt.

    Anvil raises the sender's nonce a moment before it stores the receipt. Brownie, looking in between, takes the
    transaction for dropped.
    """

    def wrap_make_request(self, make_request: MakeRequestFn) -> MakeRequestFn:
        def request(method: RPCEndpoint, arguments: Any) -> RPCResponse:
            response = make_request(method, arguments)
            if method in ("eth_sendTransaction", "eth_sendRawTransaction") and "result" in response:
                deadline, ask = time.monotonic() + _MINING_SECONDS, RPCEndpoint("eth_getTransactionReceipt")
                while not make_request(ask, [response["result"]]).get("result") and time.monotonic() < deadline:
                    time.sleep(0.005)
            return response

        return request


@dataclass(frozen=True)
class DevChain:
    url: str
    connection: Connection

    def new_key(self) -> LocalAccount:
        """A random key with money for gas."""
        key: LocalAccount = Account.create()
        self.request("anvil_setBalance", key.address, hex(_GAS_MONEY))
        return key

    def deploy(
        self, treasurer: LocalAccount, members: Sequence[str], rules: Rules, token: str | None = None
    ) -> Deployment:
        connection = Connection(self.url, treasurer)
        deployment = deploy(connection.create, connection.chain_id, members, rules, treasurer.address, token)
        # Members vote from the second after they have joined.
        self.travel(self.connection.now() + 1)
        return deployment

    def travel(self, instant: int) -> None:
        """Move the clock forward to `instant`, unless it is there already. It moves in no other way."""
        if instant > self.connection.now():
            self.request("evm_mine", instant)

    def request(self, method: str, *arguments: object) -> object:
        return self.connection.web3.manager.request_blocking(RPCEndpoint(method), arguments)


@contextmanager
def dev_chain(start_time: int) -> Iterator[DevChain]:
    anvil = shutil.which("anvil", path=Path(sys.executable).parent) or shutil.which("anvil")
    if anvil is None:
        raise InputError("anvil is missing: run `make contracts` in Allmend's source folder")
    command = [anvil, "--host", "127.0.0.1", "--port", "0", "--timestamp", str(start_time), "--accounts", "1"]
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, preexec_fn=end_with_parent
    ) as node:
        try:
            address = next((line[len(_LISTENING) :] for line in node.stdout or () if line.startswith(_LISTENING)), None)
            if address is None:
                raise AllmendError("anvil did not start")
            url = f"http://{address.decode().strip()}"
            chain = DevChain(url, Connection(url))
            # Nobody reads its output from here on, and a full pipe would stop it.
            chain.request("anvil_setLoggingEnabled", False)
            chain.request("anvil_setBlockTimestampInterval", 0)
            yield chain
        finally:
            stop_all([node])
