"""An ERC-20 token: amounts as people write them, and payments into our contracts."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

from allmend_apps.contracts.values import format_units, parse_units
from allmend_chain.errors import CheckFailed, InputError

if TYPE_CHECKING:
    from web3.types import TxReceipt

    from allmend_apps.contracts.connection import Call, Connection


class Token:
    def __init__(self, connection: Connection, address: str) -> None:
        self.address = address
        self._connection = connection
        # RVT's ABI covers every ERC-20. Only `mint` and `burn` need a real RVT.
        self._contract = connection.contract("RVT", address)

    @cached_property
    def decimals(self) -> int:
        return int(self._contract.read("decimals"))

    @cached_property
    def symbol(self) -> str:
        """ERC-20 makes it optional, and a step that has been taken must not seem to fail for want of a label."""
        from allmend_apps.contracts.reverts import Reverted

        try:
            return str(self._contract.read("symbol"))
        except (Reverted, InputError):
            return "tokens"

    def parse(self, text: str) -> int:
        return parse_units(text, self.decimals)

    def format(self, units: int) -> str:
        return format_units(units, self.decimals)

    def balance(self, account: str) -> int:
        return int(self._contract.read("balanceOf", account))

    def transfer(self, to: str, amount: int) -> None:
        self._check_balance(amount)
        self._contract.send("transfer", to, amount)

    def mint(self, to: str, amount: int) -> None:
        self._contract.send("mint", to, amount)

    def burn(self, amount: int) -> None:
        self._check_balance(amount)
        self._contract.send("burn", amount)

    def pay(self, call: Call, amount: int) -> TxReceipt:
        """Send a call that takes `amount` from us, having approved just that."""
        from allmend_apps.contracts.reverts import SENTENCES, Reverted

        account = self._connection.account
        try:
            self._connection.call(call, account, "pending")
        except Reverted as refusal:
            # Our contracts take tokens after their own checks, so a doomed call shows before anything is approved.
            if refusal.name in SENTENCES and "ERC20" not in refusal.name:
                raise
        self._check_balance(amount)
        allowance = self._contract.read("allowance", account, call.to)
        if allowance < amount:
            if allowance:
                # Some tokens change an allowance only from zero.
                self._approve(call.to, 0)
            self._approve(call.to, amount)
        return self._connection.send(call)

    def _approve(self, spender: str, amount: int) -> None:
        self._connection.send(self._contract.encode("approve", spender, amount), decisive=False)

    def _check_balance(self, amount: int) -> None:
        account = self._connection.account
        if (balance := self.balance(account)) < amount:
            raise CheckFailed(f"{account} has {self.format(balance)} {self.symbol}, and needs {self.format(amount)}")
