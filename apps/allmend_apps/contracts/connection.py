"""The one place that speaks to an Ethereum node. Whatever goes wrong there leaves it as one of our errors."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from eth_account.signers.local import LocalAccount
from eth_utils.abi import filter_abi_by_type, function_abi_to_4byte_selector, get_abi_input_types, get_abi_output_types
from hexbytes import HexBytes
from web3 import HTTPProvider, Web3
from web3.contract import Contract
from web3.exceptions import ContractLogicError, MismatchedABI, Web3Exception, Web3RPCError
from web3.logs import DISCARD
from web3.middleware import ExtraDataToPOAMiddleware
from web3.providers.rpc.utils import REQUEST_RETRY_ALLOWLIST, ExceptionRetryConfiguration
from web3.types import BlockIdentifier, TxParams, TxReceipt

from allmend_apps.contracts.artifacts import artifact
from allmend_apps.contracts.decoding import decode
from allmend_apps.contracts.reverts import Reverted, decode_revert
from allmend_chain.errors import AllmendError, InputError, Unreachable

REQUEST_SECONDS = 30
MINING_SECONDS = 300
# The state may change between the estimate and the block. Unused gas is not paid for.
GAS_MARGIN_PERCENT = 25
# A transaction is sent once: a node would refuse the copy, and we would take that for a refusal of the first.
_RETRIES = ExceptionRetryConfiguration(
    errors=(OSError,), method_allowlist=[method for method in REQUEST_RETRY_ALLOWLIST if "send" not in method]
)


@dataclass(frozen=True)
class Call:
    to: str
    data: bytes


class Connection:
    """A node, and the key that signs, if there is one. `on_sent` hears each transaction's hash before it is mined."""

    def __init__(
        self, url: str, signer: LocalAccount | None = None, on_sent: Callable[[str], None] = lambda _: None
    ) -> None:
        try:
            parts = urlsplit(url)
        except ValueError:
            parts = urlsplit("")
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise InputError("the Ethereum node's address must be an http:// or https:// URL")
        # The rest of the URL often holds an API key, so messages name the host alone.
        self._host = parts.netloc.rpartition("@")[2]
        self._signer = signer
        self._on_sent = on_sent
        self._interfaces: dict[str, type[Contract]] = {}
        provider = HTTPProvider(url, {"timeout": REQUEST_SECONDS}, exception_retry_configuration=_RETRIES)
        # Or a contract could make us fetch a URL of its choice.
        provider.global_ccip_read_enabled = False
        self.web3 = Web3(provider, middleware=[ExtraDataToPOAMiddleware])
        with self._translating():
            self.chain_id = self.web3.eth.chain_id

    @property
    def account(self) -> str:
        return self._key().address

    def contract(self, name: str, address: str) -> "Remote":
        if name not in self._interfaces:
            self._interfaces[name] = self.web3.eth.contract(abi=artifact(name).abi)
        return Remote(self, self._interfaces[name], Web3.to_checksum_address(address))

    def create(self, name: str, arguments: Sequence[object]) -> str:
        """Deploy a shipped contract, and return its address."""
        factory = self.web3.eth.contract(abi=artifact(name).abi, bytecode=artifact(name).bytecode)
        return str(self._transact({"data": factory.constructor(*arguments).data_in_transaction})["contractAddress"])

    def now(self) -> int:
        """The time of the latest block."""
        with self._translating():
            return self.web3.eth.get_block("latest")["timestamp"]

    def native_balance(self, address: str) -> int:
        with self._translating():
            return self.web3.eth.get_balance(Web3.to_checksum_address(address))

    def call(self, call: Call, sender: str | None = None, block: BlockIdentifier = "latest") -> bytes:
        """Run a call without a transaction."""
        request: TxParams = {"to": call.to, "data": call.data}
        if sender:
            request["from"] = sender
        with self._translating():
            return self.web3.eth.call(request, block)

    def send(self, call: Call) -> TxReceipt:
        """Sign, send and wait. What the contract would refuse is never sent."""
        return self._transact({"to": call.to, "data": call.data})

    def _transact(self, request: TxParams) -> TxReceipt:
        key, eth = self._key(), self.web3.eth
        request = {**request, "from": key.address}
        with self._translating():
            gas = eth.estimate_gas(request, "pending")
            block, tip = eth.get_block("latest"), eth.max_priority_fee
            transaction: dict[str, Any] = {
                **request,
                "chainId": self.chain_id,
                "nonce": eth.get_transaction_count(key.address, "pending"),
                "gas": min(gas + gas * GAS_MARGIN_PERCENT // 100, block["gasLimit"]),
                "maxPriorityFeePerGas": tip,
                "maxFeePerGas": 2 * block["baseFeePerGas"] + tip,
            }
        signed = key.sign_transaction(transaction)
        sent, taken = signed.hash.to_0x_hex(), False
        try:
            with self._translating():
                eth.send_raw_transaction(signed.raw_transaction)
                taken = True
                self._on_sent(sent)
                receipt = eth.wait_for_transaction_receipt(signed.hash, MINING_SECONDS, poll_latency=0.25)
        except AllmendError as error:
            if not taken and not isinstance(error, Unreachable):
                raise
            raise Unreachable(f"{error}; {sent} may still be mined, so look it up before you try again") from None
        if not receipt["status"]:
            with self._translating():
                # A receipt has no reason in it. The same call on the same block tells it.
                eth.call(request, receipt["blockNumber"])
            raise Reverted("Reverted", f"transaction {sent} failed")
        return receipt

    def _key(self) -> LocalAccount:
        if self._signer is None:
            raise InputError("this step needs a keystore")
        return self._signer

    @contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except ContractLogicError as error:
            raise decode_revert(error.data) from None
        except Web3RPCError as error:
            reason = error.rpc_response["error"]["message"] if error.rpc_response else error.message
            raise AllmendError(f"the Ethereum node at {self._host} refused: {reason}") from None
        except (Web3Exception, OSError, ValueError, KeyError, TypeError) as error:
            kind = type(error).__name__
            raise Unreachable(f"no usable answer from the Ethereum node at {self._host} ({kind})") from None


@dataclass(frozen=True)
class Remote:
    """One deployed contract."""

    connection: Connection
    interface: type[Contract]
    address: str

    def encode(self, function: str, *arguments: object) -> Call:
        try:
            return Call(self.address, bytes(HexBytes(self.interface.encode_abi(function, arguments))))
        except (MismatchedABI, UnicodeError):
            raise InputError(f"the contract's `{function}` cannot take {self._misfit(function, arguments)}") from None

    def decode(self, call: Call) -> tuple[str, dict[str, Any]] | None:
        """The function and the arguments of a call, if it is one of this contract's."""
        for entry in filter_abi_by_type("function", self.interface.abi):
            if call.to == self.address and call.data[:4] == function_abi_to_4byte_selector(entry):
                values = decode(get_abi_input_types(entry), call.data[4:])
                return None if values is None else (entry["name"], _named(entry["inputs"], values))
        return None

    def read(self, function: str, *arguments: object) -> Any:
        """A view's result: one value, or a tuple of several. A struct is a dict."""
        entry = self._entry(function)
        values = decode(get_abi_output_types(entry), self.connection.call(self.encode(function, *arguments)))
        if values is None:
            raise InputError(f"there is no contract at {self.address} that answers `{function}`")
        return _with_names(entry["outputs"][0], values[0]) if len(values) == 1 else values

    def send(self, function: str, *arguments: object) -> TxReceipt:
        return self.connection.send(self.encode(function, *arguments))

    def events(self, receipt: TxReceipt, name: str) -> list[Any]:
        """The arguments of the events that this contract, and no token that it called, emitted."""
        events = self.interface.events[name]().process_receipt(receipt, errors=DISCARD)
        return [event["args"] for event in events if event["address"] == self.address]

    def _entry(self, function: str) -> Any:
        return next(entry for entry in filter_abi_by_type("function", self.interface.abi) if entry["name"] == function)

    def _misfit(self, function: str, arguments: Sequence[Any]) -> str:
        """Names the first value that its type cannot hold."""
        pending = list(zip(self._entry(function)["inputs"], arguments, strict=False))
        for field, value in pending:
            if field["type"] == "tuple":
                pending += zip(field["components"], value, strict=False)
            elif not self.connection.web3.is_encodable(field["type"], value):
                return f"{value!a} as {field['name']}, a {field['type']}"
        return "these values"


def _named(fields: Sequence[Any], values: Sequence[Any]) -> dict[str, Any]:
    return {field["name"]: _with_names(field, value) for field, value in zip(fields, values, strict=True)}


def _with_names(field: Any, value: Any) -> Any:
    return _named(field["components"], value) if field["type"] == "tuple" else value
