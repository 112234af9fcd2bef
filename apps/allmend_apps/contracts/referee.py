"""The client of `ValidatorReferee`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

from allmend_apps.contracts.origin import Origin

if TYPE_CHECKING:
    from allmend_apps.contracts.connection import Connection
    from allmend_apps.contracts.peaks import Peak


class ValidatorReferee:
    def __init__(self, connection: Connection, address: str) -> None:
        self.address = address
        self._contract = connection.contract("ValidatorReferee", address)

    def serves(self, market: str) -> bool:
        """Whether the address holds such a referee, for this market contract."""
        return self._contract.origin is Origin.CURRENT and self._contract.read("market") == market

    @cached_property
    def genesis(self) -> str:
        return str(self._contract.read("genesis").hex())

    @cached_property
    def signers(self) -> list[str]:
        return list(self._contract.read("signers"))

    @cached_property
    def threshold(self) -> int:
        return int(self._contract.read("threshold"))

    def rule(self, market_id: int, peak: Peak, signatures: Mapping[str, bytes]) -> None:
        """`signatures` are by their signers' addresses."""
        ordered = [signatures[signer] for signer in sorted(signatures, key=str.lower)]
        self._contract.send("rule", market_id, peak.watts, peak.incomplete, ordered[: self.threshold])
