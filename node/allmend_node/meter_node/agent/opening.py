"""Works out what a meter's commitments hold, from its own secrets and the prices that the chain applied."""

from collections.abc import Mapping, Sequence

from allmend_apps.tariffs.accounts import LINE_COUNT
from allmend_apps.tariffs.crypto.group import ORDER
from allmend_apps.tariffs.packing import Openings
from allmend_apps.tariffs.pricing import weights
from allmend_apps.tariffs.state_pb2 import Postings
from allmend_chain.client import Gateway
from allmend_chain.errors import CheckFailed
from allmend_chain.limits import MAX_PAGE
from allmend_node.meter_node.agent.vault import Secrets

Posting = Postings.Posting


def fetch_postings(gateway: Gateway, address: str, first_slot: int, end_slot: int) -> list[Posting]:
    """The gateway's word on a meter's seals and their prices. Only a match with proved commitments bears it out."""
    found: list[Posting] = []
    while True:
        page = gateway.query(f"/meters/{address}/postings", Postings, start=first_slot, end=end_slot).postings
        for posting in page:
            if not first_slot <= posting.sealed.slot < end_slot:
                raise CheckFailed(f"{gateway.url} lists seals out of order")
            first_slot = posting.sealed.slot + 1
        found += page
        if len(page) < MAX_PAGE:
            return found


def open_lines(postings: Sequence[Posting], secrets: Mapping[int, Secrets]) -> Openings:
    values, blindings = [0] * LINE_COUNT, [0] * LINE_COUNT
    for posting in postings:
        if posting.sealed.slot not in secrets:
            raise CheckFailed(f"the chain has a seal for slot {posting.sealed.slot}, and this node lacks its secrets")
        sealed = posting.sealed
        channels = weights(posting.prices, sealed.counted, sealed.missed, sealed.own_power)
        for secret, factors in zip(secrets[sealed.slot], channels, strict=True):
            for line, factor in enumerate(factors):
                values[line] += factor * secret.value
                blindings[line] += factor * secret.blinding
    return Openings(values, [blinding % ORDER for blinding in blindings])
