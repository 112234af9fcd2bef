"""Gets a transaction mined once: with a capped fee, replaced while it is stuck, and found again after a failure."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, cast

from allmend_apps.contracts.journal import Journal, Sent
from allmend_apps.contracts.values import GWEI, format_gwei
from allmend_chain.errors import AllmendError, CheckFailed, InputError, Unreachable

if TYPE_CHECKING:
    from eth_account.signers.local import LocalAccount
    from web3 import Web3
    from web3.types import TxParams, TxReceipt

MINING_SECONDS = 300
# The state may change between the estimate and the block. Unused gas is not paid for.
GAS_MARGIN_PERCENT = 25
DEVELOPMENT_CHAINS = (1337, 31337)
CONFIRMATIONS = 3
_TIP_PERCENT_OF_CAP = 5
# Nodes take a replacement if both its fees are a tenth higher.
_RAISE_PERCENT, _LEAST_RAISE_PERCENT = 25, 11
_TRANSFER_GAS = 21_000
# After any other answer the transaction may be in a pool all the same: a proxy can fail after passing it on.
_NEVER_TAKEN = re.compile(
    r"insufficient funds|intrinsic gas|underpriced|exceeds (block gas limit|the configured cap)"
    r"|less than block base fee|invalid (sender|signature|chain)",
    re.IGNORECASE,
)
_TAKEN_BEFORE = re.compile(r"nonce|known|already", re.IGNORECASE)


@dataclass(frozen=True)
class Limits:
    # In wei for a unit of gas, the tip included.
    max_fee: int = 100 * GWEI
    # The block that holds the transaction is the first. By default one on a development chain.
    confirmations: int | None = None
    wait_seconds: float = MINING_SECONDS

    @property
    def stuck_seconds(self) -> float:
        return self.wait_seconds / 5


class Displaced(AllmendError):
    """Another transaction has taken the nonce, so this one will never be mined."""


class Untraced(AllmendError):
    """The nonce is used, and the node has no receipt. To send anew could pay twice."""


class EthereumNode(Protocol):
    """What sending needs of a `Connection`."""

    web3: Web3
    chain_id: int

    def estimate(self, request: TxParams) -> int: ...

    def receipt(self, transaction: str) -> TxReceipt | None: ...

    def translating(self) -> AbstractContextManager[None]: ...


class Sender:
    def __init__(
        self,
        connection: EthereumNode,
        key: LocalAccount,
        limits: Limits,
        on_sent: Callable[[str], None],
        on_note: Callable[[str], None],
    ) -> None:
        self._connection, self._eth = connection, connection.web3.eth
        self._key, self._limits = key, limits
        self._on_sent, self._on_note = on_sent, on_note
        self._journal = Journal()
        self._step = self._label = ""
        self._least_nonce = 0
        # The receipt of the step's decisive transaction, once that has succeeded.
        self.outcome: TxReceipt | None = None

    def begin(self, journal: Journal, step: str, label: str = "") -> TxReceipt | None:
        """Starts a step, having seen through what an earlier try of it sent. A receipt says that it is done."""
        self._journal, self._step, self._label, self.outcome = journal, step, label, None
        if label and any(sent.label == label and sent.step != step for sent in journal.entries):
            raise InputError(f"{label!r} names another step of this account already")
        if journal.entries:
            self._receipt(journal.entries[-1])
        for sent in list(journal.entries):
            if sent.step == step and (not sent.reported or (label and sent.label == label)):
                with suppress(Displaced):
                    self._follow(sent, resumed=True)
        return self.outcome

    def finish(self) -> None:
        """The user knows how the step ended, so the same step is a new one from now on."""
        for sent in self._journal.entries:
            sent.reported |= sent.step == self._step
        self._journal.save()

    def send(self, request: TxParams, decisive: bool) -> TxReceipt:
        """Returns the receipt, be it of a success or a failure."""
        payload = {"to": request.get("to"), "data": _hex(request["data"])}
        earlier = next((sent for sent in self._journal.entries if self._is_again(sent, payload)), None)
        sent = earlier or self._start(request, payload, decisive)
        receipt = self._follow(sent, resumed=earlier is not None)
        # Outside a named step, returning is the report.
        sent.reported |= not self._step
        return receipt

    def cancel(self) -> str:
        """Replaces the transaction that waits with one that does nothing, and returns the hash of that."""
        if (sent := self._waiting()) is None:
            raise CheckFailed(f"the journal has no transaction of {self._key.address} that waits")
        nothing = {"to": self._key.address, "data": "0x", "gas": _TRANSFER_GAS}
        if (fees := self._raised_fees(sent)) is None:
            raise CheckFailed(f"a replacement would cost more than the cap of {format_gwei(self._limits.max_fee)} gwei")
        self._broadcast(sent, sent.transaction | nothing | fees)
        try:
            receipt = self._follow(sent)
        except Displaced:
            return sent.hashes[-1]
        raise CheckFailed(f"it is too late to cancel: {receipt['transactionHash'].to_0x_hex()} was mined")

    def give_up(self) -> list[str]:
        """Forgets the untraced transactions, which the user has found not to be mined, and returns their hashes."""
        lost = [sent for sent in self._journal.entries if sent.untraced and not self._receipt(sent)]
        for sent in lost:
            self._journal.drop(sent)
        return [name for sent in lost for name in sent.hashes]

    def _is_again(self, sent: Sent, payload: dict[str, Any]) -> bool:
        """`begin` has dealt with the calls of a named step. The contracts that it created are to be used again."""
        same = all(sent.transaction.get(name) == value for name, value in payload.items())
        return same and not sent.reported and sent.step == self._step and not (self._step and payload["to"])

    def _start(self, request: TxParams, payload: dict[str, Any], decisive: bool) -> Sent:
        if earlier := self._waiting():
            raise Unreachable(
                f"{earlier.hashes[-1]} of another step waits to be mined: repeat that step, or run "
                f"`allmend wallet cancel`. It is noted in {self._journal.path or 'memory'}"
            )
        gas = self._connection.estimate(request)
        with self._connection.translating():
            transaction = {
                **{name: value for name, value in payload.items() if value},
                "chainId": self._connection.chain_id,
                "nonce": max(self._eth.get_transaction_count(self._key.address, "pending"), self._least_nonce),
                "gas": min(gas + gas * GAS_MARGIN_PERCENT // 100, self._eth.get_block("latest")["gasLimit"]),
            }
        base, fees = self._fees()
        if base > self._limits.max_fee:
            cap = format_gwei(self._limits.max_fee)
            raise CheckFailed(f"gas costs {format_gwei(base)} gwei, above the cap of {cap}: wait, or raise the cap")
        sent = Sent(self._step, transaction, decisive, label=self._label if decisive else "")
        self._journal.entries.append(sent)
        if refusal := self._broadcast(sent, transaction | fees):
            self._journal.drop(sent)
            raise refusal
        return sent

    def _broadcast(self, sent: Sent, transaction: dict[str, Any]) -> AllmendError | None:
        """Returns the node's refusal, if that is final."""
        signed = self._key.sign_transaction(transaction)
        name = signed.hash.to_0x_hex()
        if is_new := name not in sent.hashes:
            sent.transaction, sent.signed_at = transaction, time.time()
            sent.hashes.append(name)
            if transaction["data"] == "0x":
                sent.cancelling.append(name)
            self._journal.save()
        try:
            with self._connection.translating():
                self._eth.send_raw_transaction(signed.raw_transaction)
        except AllmendError as error:
            if not _TAKEN_BEFORE.search(str(error)):
                if _NEVER_TAKEN.search(str(error)) and not isinstance(error, Unreachable):
                    return error
                self._on_note(str(error))
        if is_new:
            self._on_sent(name)
        return None

    def _follow(self, sent: Sent, resumed: bool = False) -> TxReceipt:
        limits, began = self._limits, time.monotonic()
        receipt: TxReceipt | None = None
        problem, taken_since = f"it was not mined in {limits.wait_seconds:g} s", None
        push_at = began if resumed else began + limits.stuck_seconds
        while True:
            now = time.monotonic()
            try:
                if receipt := self._receipt(sent):
                    if self._is_confirmed(receipt):
                        return self._conclude(sent, receipt, confirmed=True)
                elif self._is_taken(sent):
                    if sent.mined:
                        return self._conclude(sent, _remembered(*sent.mined))
                    # Or it is ours, and the receipt lags.
                    taken_since = taken_since or now
                    if now > taken_since + limits.stuck_seconds:
                        self._displaced(sent, resumed)
                elif now >= push_at:
                    self._push(sent)
                    taken_since, push_at = None, now + limits.stuck_seconds
            except (Displaced, Untraced):
                raise
            except AllmendError as error:
                problem = str(error)
            if now > began + limits.wait_seconds:
                break
            time.sleep(min(0.05 + (now - began) / 4, 3))
        if receipt:
            self._on_note(f"it was mined in block {receipt['blockNumber']}, but is not confirmed yet")
            return self._conclude(sent, receipt)
        raise Unreachable(f"{problem}; {sent.hashes[-1]} may still be mined. Repeat the step: it takes up this one")

    def _conclude(self, sent: Sent, receipt: TxReceipt, confirmed: bool = False) -> TxReceipt:
        sent.untraced = False
        if receipt["transactionHash"].to_0x_hex() in sent.cancelling:
            sent.reported, sent.label = True, ""
            self._journal.save()
            raise Displaced(f"{sent.hashes[0]} was cancelled, and did nothing")
        if not receipt["status"]:
            sent.reported, sent.label = True, ""
            self._journal.save()
        elif sent.decisive:
            self.outcome = receipt
            if confirmed:
                sent.mined = receipt["transactionHash"].to_0x_hex(), receipt["blockNumber"]
        return receipt

    def _displaced(self, sent: Sent, resumed: bool) -> None:
        if sent.decisive:
            sent.untraced = True
            self._journal.save()
            raise Untraced(
                f"the nonce is used, but the node has no receipt of {' or '.join(sent.hashes)}: look it up elsewhere. "
                "If it was mined, the step is done. If not, run `allmend wallet cancel`, and repeat the step"
            )
        # An approval or a deployment costs only gas. The first time it stays, so that a repeated step looks once more.
        if resumed:
            self._journal.drop(sent)
        raise Displaced(f"another transaction of {self._key.address} took the place of {sent.hashes[-1]}")

    def _push(self, sent: Sent) -> None:
        """A pool may have dropped the transaction, or its fee may be too low by now."""
        is_stuck = time.time() >= sent.signed_at + self._limits.stuck_seconds
        fees = self._raised_fees(sent) if is_stuck else None
        if refusal := self._broadcast(sent, sent.transaction | (fees or {})):
            raise refusal

    def _fees(self) -> tuple[int, dict[str, int]]:
        """The base fee, and what to offer. A node's advice on the tip can be absurd."""
        cap = self._limits.max_fee
        with self._connection.translating():
            base = self._eth.get_block("latest")["baseFeePerGas"]
            tip = min(self._eth.max_priority_fee, cap * _TIP_PERCENT_OF_CAP // 100)
        return base, {"maxPriorityFeePerGas": tip, "maxFeePerGas": min(2 * base + tip, cap)}

    def _raised_fees(self, sent: Sent) -> dict[str, int] | None:
        """None if the cap leaves no room for a replacement."""
        raised = {}
        for name, usual in self._fees()[1].items():
            before = sent.transaction[name]
            raised[name] = min(max(usual, before + before * _RAISE_PERCENT // 100 + 1), self._limits.max_fee)
            if raised[name] * 100 < before * (100 + _LEAST_RAISE_PERCENT):
                return None
        return raised

    def _waiting(self) -> Sent | None:
        unreported = (sent for sent in self._journal.entries if not sent.reported)
        return next((sent for sent in unreported if not self._receipt(sent) and not self._is_taken(sent)), None)

    def _receipt(self, sent: Sent) -> TxReceipt | None:
        for name in reversed(sent.hashes):
            if receipt := self._connection.receipt(name):
                self._least_nonce = max(self._least_nonce, sent.nonce + 1)
                return receipt
        return None

    def _is_taken(self, sent: Sent) -> bool:
        with self._connection.translating():
            return self._eth.get_transaction_count(self._key.address, "latest") > sent.nonce

    def _is_confirmed(self, receipt: TxReceipt) -> bool:
        wanted = self._limits.confirmations or (1 if self._connection.chain_id in DEVELOPMENT_CHAINS else CONFIRMATIONS)
        with self._connection.translating():
            return wanted == 1 or self._eth.block_number >= receipt["blockNumber"] + wanted - 1


def _remembered(transaction: str, block: int) -> TxReceipt:
    from hexbytes import HexBytes

    return cast("TxReceipt", {"transactionHash": HexBytes(transaction), "blockNumber": block, "status": 1, "logs": []})


def _hex(data: Any) -> str:
    return data if isinstance(data, str) else f"0x{bytes(data).hex()}"
