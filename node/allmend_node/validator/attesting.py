"""Signs a period's peak from this validator's own final tallies, for `ValidatorReferee`."""

import asyncio
import base64
import hmac
import json
from typing import Annotated

from coincurve import PrivateKey
from fastapi import APIRouter, Query

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_apps.contracts.peaks import Peak, signer_address
from allmend_apps.registry.rules import calendar
from allmend_apps.tariffs.tables import PERIODS, TALLIES
from allmend_chain import codes
from allmend_chain.errors import Refused
from allmend_chain.state import NO_END, View
from allmend_chain.transport import API
from allmend_node.ethereum.slots import fault_of, net_watts
from allmend_node.validator.home import ValidatorHome

_MOST = 2**32 - 1
Slot = Annotated[int, Query(ge=0, le=_MOST, multiple_of=SLOT_SECONDS)]


def attesting_key(home: ValidatorHome) -> PrivateKey:
    """Ethereum cannot check the engine's Ed25519. This key follows from that one, so there is no second to keep."""
    secret = json.loads((home.engine.path / "config" / "priv_validator_key.json").read_bytes())["priv_key"]["value"]
    return PrivateKey(hmac.digest(base64.b64decode(secret), b"allmend/peak-signer/1", "sha256"))


def peak_routes(state: View, home: ValidatorHome) -> APIRouter:
    router, key, genesis = APIRouter(prefix=API, tags=["Allmend"]), attesting_key(home), home.genesis().hash
    # A year takes a while, and consensus shares the event loop.
    one_at_a_time = asyncio.Lock()

    @router.get("/peak")
    async def peak(start: Slot, end: Slot) -> dict[str, object]:
        """The peak from slot `start` up to `end`, signed under EIP-712. It is refused until every slot is final."""
        async with one_at_a_time:
            found = await final_peak(state, genesis, start, end)
        return vars(found) | {"signer": signer_address(key.public_key), "signature": f"0x{found.sign(key).hex()}"}

    return router


async def final_peak(state: View, genesis: str, start: int, end: int) -> Peak:
    """A stored tally never changes. A slot without one may still get it, until its billing period is closed."""
    if start >= end:
        raise Refused(codes.INVALID_REQUEST, "the period is empty")
    closed = PERIODS.latest(state, until=NO_END)
    closed_until = calendar(state).first_slot(closed.period_end) if closed else 0
    watts = complete = 0
    for day in range(start, end, DAY_SECONDS):
        day_end = min(day + DAY_SECONDS, end)
        tallies = {tally.slot: tally for tally in TALLIES.between(state, start=day, end=day_end)}
        if waiting := set(range(max(day, closed_until), day_end, SLOT_SECONDS)) - tallies.keys():
            raise Refused(codes.NOT_FOUND, f"slot {min(waiting)} has no final tally yet")
        whole = [net_watts(tally) for tally in tallies.values() if not fault_of(tally)]
        watts, complete = max([watts, *whole]), complete + len(whole)
        await asyncio.sleep(0)
    return Peak(genesis, start, end, min(watts, _MOST), (end - start) // SLOT_SECONDS - complete)
