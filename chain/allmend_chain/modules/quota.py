"""What an account may cost the validators in an hour of block time: messages, bytes and proof checks."""

from typing import NamedTuple

from allmend_chain import codes
from allmend_chain.errors import Refused
from allmend_chain.limits import MAX_TX_BYTES, MIN_QUOTA_PROOFS, QUOTA_BYTES_PER_MESSAGE
from allmend_chain.state_pb2 import Account, Params


class Cost(NamedTuple):
    """Of a transaction that succeeded."""

    signer: str
    size: int
    proofs: int


def count(account: Account, time: int, messages: int = 0, size: int = 0, proofs: int = 0) -> None:
    if time // 3600 > account.quota_hour:
        account.quota_hour = time // 3600
        account.quota_used = account.quota_bytes = account.quota_proofs = 0
    account.quota_used += messages
    account.quota_bytes += size
    account.quota_proofs += proofs


def require_within(account: Account, params: Params) -> None:
    """However low genesis sets the quota, the largest transaction fits into an hour of its own."""
    messages = params.messages_per_hour
    for used, allowed, what in (
        (account.quota_used, messages, "messages"),
        (account.quota_bytes, max(QUOTA_BYTES_PER_MESSAGE * messages, MAX_TX_BYTES), "bytes"),
        (account.quota_proofs, max(messages, MIN_QUOTA_PROOFS), "proofs"),
    ):
        if used > allowed:
            raise Refused(codes.OVER_QUOTA, f"an account may send {allowed} {what} an hour")
