"""Keeps one transaction in flight, since pipelined sequences break when the mempool rechecks."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from google.protobuf.message import Message

from allmend_apps.news_pb2 import News
from allmend_chain.client import failed_message, refusal_of
from allmend_chain.errors import AllmendError, Refused, Unreachable
from allmend_chain.keys import Key
from allmend_chain.state_pb2 import Receipt
from allmend_chain.tx import sign_tx
from allmend_node.meter_node.agent.link import Link


@dataclass(frozen=True)
class Parcel:
    """The messages of one transaction, and what follows when it succeeds or one of them is refused."""

    messages: Sequence[Message]
    on_refusal: Callable[[int, Refused], None]
    on_success: Callable[[], None] = lambda: None
    # Goes to two gateways, lest one drop it, and is never resent without a new look at the deadline.
    is_vote: bool = False
    # A vote that has gone out before goes to every gateway.
    is_repeated: bool = False


class Sender:
    """A failure that is not one message's fault is raised."""

    def __init__(self, key: Key, chain_id: str, link: Link, timeout: float) -> None:
        self._key = key
        self._chain_id = chain_id
        self._link = link
        self._timeout = timeout
        self._account: tuple[int, int] | None = None
        self._flight: tuple[Parcel, bytes] | None = None
        self._sent_at = 0.0

    @property
    def busy(self) -> bool:
        return self._flight is not None

    @property
    def in_flight(self) -> bytes | None:
        return self._flight[1] if self._flight else None

    def prepare(self) -> tuple[int, int]:
        """Learn the account's number and sequence, so that no request comes between a decision and its broadcast."""
        self._account = self._account or self._link.gateway.account(self._key.address)
        return self._account

    def send(self, parcel: Parcel) -> None:
        account = self.prepare()
        tx = sign_tx(self._key, parcel.messages, self._chain_id, *account)
        self._flight = parcel, tx
        try:
            self._broadcast(parcel, tx)
        finally:
            if parcel.is_vote:
                self._mirror(parcel, tx, account)

    def follow(self, news: News | None = None) -> None:
        """Look for the transaction in flight in a block. `news` about it saves the request."""
        assert self._flight
        parcel, tx = self._flight
        receipt = self._link.gateway.receipt(tx) if news is None else news.receipt if news.HasField("receipt") else None
        if receipt:
            self._conclude(parcel, receipt)
        elif time.monotonic() > self._sent_at + self._timeout:
            self._link.rotate()
            if parcel.is_vote:
                self._flight = self._account = None
            elif self._link.pick():
                self._broadcast(parcel, tx)

    def _broadcast(self, parcel: Parcel, tx: bytes) -> None:
        self._sent_at = time.monotonic()
        try:
            receipt = self._link.gateway.broadcast(tx)
        except AllmendError:
            self._flight = self._account = None
            raise
        if receipt.code:
            self._conclude(parcel, receipt)

    def _mirror(self, parcel: Parcel, tx: bytes, account: tuple[int, int]) -> None:
        others = self._link.others()
        for gateway in others if parcel.is_repeated else others[:1]:
            try:
                if gateway.broadcast(tx).code:
                    # With a false account number or sequence, the first gateway alone would have the vote.
                    its_account = gateway.account(self._key.address)
                    if its_account != account and not gateway.receipt(tx):
                        gateway.broadcast(sign_tx(self._key, parcel.messages, self._chain_id, *its_account))
            except (Unreachable, Refused):
                self._link.failed(gateway)

    def _conclude(self, parcel: Parcel, receipt: Receipt) -> None:
        account, self._flight, self._account = self._account, None, None
        if not receipt.code:
            self._account = account and (account[0], account[1] + 1)
            parcel.on_success()
            return
        refusal, index = refusal_of(receipt.code, receipt.log), failed_message(receipt.log)
        if index is None or index >= len(parcel.messages):
            raise refusal
        parcel.on_refusal(index, refusal)
