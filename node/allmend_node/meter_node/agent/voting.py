"""Decides whether it is safe to answer a roster, and answers it."""

import hashlib

from allmend_apps.charter import Charter
from allmend_apps.tariffs import proofs, rosters
from allmend_apps.tariffs.crypto.group import INFINITY, Point, random_scalars
from allmend_apps.tariffs.crypto.transcript import Origin
from allmend_apps.tariffs.messages_pb2 import MsgBallot, MsgRecover
from allmend_apps.tariffs.state_pb2 import Phase, Roster
from allmend_chain.errors import CheckFailed
from allmend_chain.state_pb2 import Clock
from allmend_node.meter_node.agent.vault import Secrets, Vault

# No vote leaves in the last quarter of a wait: a late ballot beside a recovery reveals that one reading.
MARGIN = 0.25


def in_time(roster: Roster, clock: Clock, now: float, window_ms: int) -> bool:
    """The roster's clock never runs faster than real time, so this holds however old the proved state is."""
    latest_ms = clock.elapsed_ms + max(1000 * now - clock.time_ms, 0)
    if roster.notice_ms:
        # A patient roster's deadline may have moved forward since the proof, but no further than this.
        deadline_ms = min(roster.deadline_ms, clock.elapsed_ms + roster.notice_ms)
        return deadline_ms - latest_ms > MARGIN * max(roster.notice_ms, window_ms)
    return roster.deadline_ms - latest_ms > MARGIN * window_ms


def answer(origin: Origin, roster: Roster, secrets: Secrets, charter: Charter, vault: Vault) -> MsgBallot | MsgRecover:
    """The ballot or recovery for a proved roster."""
    present = {member.meter: place for place, member in enumerate(roster.members) if not member.missing}
    if rosters.headcount(roster.members) < charter.min_meters:
        raise CheckFailed(f"the roster of slot {origin.slot} has fewer than {charter.min_meters} meters")
    place = present.get(origin.address)
    if place is None or roster.members[place].round_keys != [secret.round_key.encode() for secret in secrets]:
        raise CheckFailed(f"the roster of slot {origin.slot} does not hold this meter's keys")
    missing = {other for other, member in enumerate(roster.members) if member.missing}
    recovering = roster.phase == Phase.RECOVERING
    kind, prove = (MsgRecover, proofs.recovery) if recovering else (MsgBallot, proofs.ballot)

    def make() -> bytes:
        channels = []
        for index, (name, secret) in enumerate(zip(proofs.CHANNELS, secrets, strict=True)):
            keys = [Point.decode(member.round_keys[index]) for member in roster.members]
            if proofs.mask(keys, place, present.values()) == INFINITY:
                raise CheckFailed(f"the other keys in the roster of slot {origin.slot} cancel, and would hide nothing")
            mask = proofs.mask(keys, place, missing if recovering else range(len(keys)))
            channels.append(prove(origin, name, secret, mask, random_scalars()))
        return kind(slot=origin.slot, channels=channels).SerializeToString()

    # The deadline of a patient roster may move, and it is still the same roster.
    fixed = Roster(phase=roster.phase, members=roster.members) if roster.notice_ms else roster
    digest = hashlib.sha256(fixed.SerializeToString()).digest()
    message: MsgBallot | MsgRecover = kind.FromString(vault.vote_once(origin.slot, roster.phase, digest, make))
    return message
