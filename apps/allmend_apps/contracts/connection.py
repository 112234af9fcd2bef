"""The one place that speaks to an Ethereum node. Whatever goes wrong there leaves it as one of our errors."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar
from urllib.parse import urlsplit

from eth_account.signers.local import LocalAccount
from eth_utils.abi import filter_abi_by_type, function_abi_to_4byte_selector, get_abi_input_types, get_abi_output_types
from hexbytes import HexBytes
from web3 import Web3
from web3.contract import Contract
from web3.exceptions import ContractLogicError, MismatchedABI, TransactionNotFound, Web3Exception, Web3RPCError
from web3.logs import DISCARD
from web3.middleware import ExtraDataToPOAMiddleware
from web3.types import BlockIdentifier, TxParams, TxReceipt

from allmend_apps.contracts.artifacts import NAMES, artifact
from allmend_apps.contracts.decoding import decode
from allmend_apps.contracts.origin import Origin, origin_of
from allmend_apps.contracts.provider import REQUEST_SECONDS as REQUEST_SECONDS
from allmend_apps.contracts.provider import PatientProvider
from allmend_apps.contracts.reverts import Reverted, decode_revert
from allmend_apps.contracts.sending import GAS_MARGIN_PERCENT as GAS_MARGIN_PERCENT
from allmend_apps.contracts.sending import MINING_SECONDS as MINING_SECONDS
from allmend_apps.contracts.sending import Limits, Sender
from allmend_chain.errors import AllmendError, InputError, Unreachable

T = TypeVar("T")
# The nodes behind one address are taken to differ by fewer blocks than this.
_LAG_BLOCKS = 64


@dataclass(frozen=True)
class Call:
    to: str
    data: bytes


class Connection:
    """A node, and the key that signs, if there is one. `on_sent` hears each transaction's hash before it is mined."""

    def __init__(
        self,
        url: str,
        signer: LocalAccount | None = None,
        on_sent: Callable[[str], None] = lambda _: None,
        limits: Limits | None = None,
        on_note: Callable[[str], None] = lambda _: None,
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
        self._interfaces: dict[str, type[Contract]] = {}
        # The latest block with a transaction of ours. No read may be from before it.
        self._mined = 0
        self.web3 = Web3(PatientProvider(url), middleware=[ExtraDataToPOAMiddleware])
        self._sender = Sender(self, signer, limits or Limits(), on_sent, on_note) if signer else None
        with self.translating():
            self.chain_id = self.web3.eth.chain_id

    @property
    def account(self) -> str:
        return _signing(self._signer).address

    @property
    def sender(self) -> Sender:
        return _signing(self._sender)

    def contract(self, name: str, address: str) -> "Remote":
        if name not in self._interfaces:
            self._interfaces[name] = self.web3.eth.contract(abi=artifact(name).abi)
        return Remote(self, self._interfaces[name], Web3.to_checksum_address(address), name)

    def create(self, name: str, arguments: Sequence[object]) -> str:
        """Deploy a shipped contract, and return its address."""
        factory = self.web3.eth.contract(abi=artifact(name).abi, bytecode=artifact(name).bytecode)
        try:
            data = factory.constructor(*arguments).data_in_transaction
        except (TypeError, Web3Exception):
            raise InputError(f"{name} cannot be deployed with {list(arguments)}: a value is out of range") from None
        return str(self._transact({"data": data}, decisive=False)["contractAddress"])

    def now(self) -> int:
        """The time of the latest block."""
        with self.translating():
            return self.web3.eth.get_block(self._latest())["timestamp"]

    def native_balance(self, address: str) -> int:
        with self.translating():
            return self.web3.eth.get_balance(Web3.to_checksum_address(address), self._latest())

    def code(self, address: str) -> bytes:
        with self.translating():
            return bytes(self.web3.eth.get_code(Web3.to_checksum_address(address), self._latest()))

    def receipt(self, transaction: str) -> TxReceipt | None:
        with self.translating():
            try:
                receipt = self.web3.eth.get_transaction_receipt(HexBytes(transaction))
            except TransactionNotFound:
                return None
            if receipt["blockNumber"] is None:
                return None
            self._mined = max(self._mined, receipt["blockNumber"])
        return receipt

    def events(self, receipt: TxReceipt) -> list[tuple[str, dict[str, Any]]]:
        """The names and the arguments of all that our ABIs can decode, in their order."""
        found = {
            log["logIndex"]: (log["event"], dict(log["args"]))
            for name in NAMES
            for event in self.web3.eth.contract(abi=artifact(name).abi).all_events()
            for log in event.process_receipt(receipt, errors=DISCARD)
        }
        return [found[index] for index in sorted(found)]

    def call(self, call: Call, sender: str | None = None, block: BlockIdentifier = "latest") -> bytes:
        """Run a call without a transaction."""
        request: TxParams = {"to": call.to, "data": call.data}
        if sender:
            request["from"] = sender
        if block == "pending":
            return self._rehearse(self.web3.eth.call, request)
        with self.translating():
            return self.web3.eth.call(request, self._latest() if block == "latest" else block)

    def estimate(self, request: TxParams) -> int:
        return self._rehearse(self.web3.eth.estimate_gas, request)

    def send(self, call: Call, decisive: bool = True) -> TxReceipt:
        """Sign, send and wait. What the contract would refuse is never sent. A step ends with its `decisive` call."""
        return self._transact({"to": call.to, "data": call.data}, decisive)

    def _transact(self, request: TxParams, decisive: bool) -> TxReceipt:
        request = {**request, "from": self.account}
        receipt = self.sender.send(request, decisive)
        if not receipt["status"]:
            with self.translating():
                # A receipt has no reason in it. The same call on the same block tells it.
                self.web3.eth.call(request, receipt["blockNumber"])
            raise Reverted("Reverted", f"transaction {receipt['transactionHash'].to_0x_hex()} failed")
        return receipt

    def _latest(self) -> BlockIdentifier:
        if self._mined and (head := self.web3.eth.block_number) < self._mined + _LAG_BLOCKS:
            return max(head, self._mined)
        self._mined = 0
        return "latest"

    def _rehearse(self, run: Callable[[TxParams, BlockIdentifier], T], request: TxParams) -> T:
        """On the next block, which has the right time. But a node that lags builds it without our last transaction."""
        with self.translating():
            lags = self._mined and self.web3.eth.block_number < self._mined
        try:
            with self.translating():
                return run(request, self._mined if lags else "pending")
        except Reverted as refusal:
            if not self._mined or refusal.name == "TooLate":
                raise
        with self.translating():
            return run(request, self._latest())

    @contextmanager
    def translating(self) -> Iterator[None]:
        try:
            yield
        except ContractLogicError as error:
            raise decode_revert(error.data) from None
        except Web3RPCError as error:
            reason = error.rpc_response["error"]["message"] if error.rpc_response else error.message
            raise AllmendError(f"the Ethereum node at {self._host} refused: {reason}") from None
        except (Web3Exception, OSError, ValueError, KeyError, TypeError) as error:
            reply = getattr(error, "response", None)
            kind = (
                f"HTTP {reply.status_code}"
                if hasattr(reply, "status_code") and reply is not None
                else type(error).__name__
            )
            raise Unreachable(f"no usable answer from the Ethereum node at {self._host} ({kind})") from None


@dataclass(frozen=True)
class Remote:
    """One deployed contract."""

    connection: Connection
    interface: type[Contract]
    address: str
    name: str = ""

    @cached_property
    def origin(self) -> Origin:
        return origin_of(self.name, self.connection.code(self.address))

    @property
    def is_current(self) -> bool:
        """If not, only the functions of format 1 are called."""
        return self.origin is Origin.CURRENT

    def require_current(self, feature: str) -> None:
        if not self.is_current:
            raise InputError(f"this deployment's {self.name} is too old {feature}: see `allmend contracts deploy`")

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


def _signing(part: T | None) -> T:
    if part is None:
        raise InputError("this step needs a keystore")
    return part


def _named(fields: Sequence[Any], values: Sequence[Any]) -> dict[str, Any]:
    return {field["name"]: _with_names(field, value) for field, value in zip(fields, values, strict=True)}


def _with_names(field: Any, value: Any) -> Any:
    return _named(field["components"], value) if field["type"] == "tuple" else value
