"""What the agent refuses to reveal."""

import pytest

from allmend_apps.reading import Reading
from allmend_apps.tariffs.crypto.group import G
from allmend_apps.tariffs.crypto.transcript import Origin
from allmend_apps.tariffs.messages_pb2 import MsgRecover
from allmend_apps.tariffs.state_pb2 import Phase, Roster
from allmend_chain.errors import CheckFailed
from allmend_chain.state_pb2 import Clock
from allmend_node.meter_node.agent import voting
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.agent.vault import Vault
from tests.support.community import SLOTS, charter

SLOT = SLOTS[0]


@pytest.fixture
def store(tmp_path):
    store = NodeStore(tmp_path / "node.sqlite", durable=False)
    for slot in SLOTS[:4]:
        store.add_reading(Reading(slot, 500, 0))
    yield store
    store.close()


def draw(store, slot=SLOT):
    return Vault(store).draw(Reading(slot, 500, 0))


def answer(store, others, missing=(), own_keys=None):
    secrets = draw(store)
    members = [Roster.Member(meter="me", round_keys=own_keys or [secret.round_key.encode() for secret in secrets])]
    members += [Roster.Member(meter=f"m{n}", round_keys=[(n * G).encode()] * 2, missing=n in missing) for n in others]
    roster = Roster(phase=Phase.RECOVERING if missing else Phase.VOTING, members=members)
    return voting.answer(Origin("chain", SLOT, "me"), roster, secrets, charter(), Vault(store))


def test_secrets_are_kept_and_never_shared_between_channels_or_slots(store):
    reopened = NodeStore(store.path)
    assert draw(store) == draw(reopened)
    reopened.close()
    drawn = [part for slot in SLOTS[:4] for secret in draw(store, slot) for part in secret[1:]]
    assert len(set(drawn)) == 16


def test_a_key_answers_one_roster_only(store):
    assert answer(store, [2, 3, 4]) == answer(store, [2, 3, 4])
    with pytest.raises(CheckFailed, match="another roster"):
        answer(store, [2, 3, 5])
    assert isinstance(answer(store, [2, 3, 4], missing=[4]), MsgRecover)
    with pytest.raises(CheckFailed, match="another roster"):
        answer(store, [2, 3, 4], missing=[3])


@pytest.mark.parametrize(
    ("roster", "reason"),
    [
        ({"others": [2]}, "fewer than 3"),
        ({"others": [2, 3], "missing": [3]}, "fewer than 3"),
        ({"others": [2, -2]}, "cancel"),
        ({"others": [2, -2, 7], "missing": [7]}, "cancel"),
        ({"others": [2, 3], "own_keys": [G.encode()] * 2}, "does not hold this meter's keys"),
    ],
)
def test_an_unsafe_roster_gets_no_answer(store, roster, reason):
    with pytest.raises(CheckFailed, match=reason):
        answer(store, **roster)


def test_no_vote_leaves_near_the_deadline_or_on_an_old_proof():
    roster, clock = Roster(deadline_ms=170_000), Clock(elapsed_ms=50_000, time_ms=1_000_000)
    in_time = [voting.in_time(roster, clock, now, 120_000) for now in (900, 1089, 1090, 1121, 5000)]
    assert in_time == [True, True, False, False, False]


def test_a_time_before_the_proved_one_gains_no_time():
    assert not voting.in_time(Roster(deadline_ms=60_000), Clock(elapsed_ms=50_000, time_ms=1_000_000), 900, 120_000)


def test_a_finished_rounds_secrets_leave_the_disk(store):
    secrets = draw(store)
    Vault(store).settle(SLOT)
    assert Vault(store).between(SLOT, SLOT + 1)[SLOT] == tuple(secret._replace(round_secret=0) for secret in secrets)
    store.close()
    on_disk = store.path.read_bytes()
    assert secrets[0].blinding.to_bytes(32) in on_disk
    assert secrets[0].round_secret.to_bytes(32) not in on_disk


def test_a_period_is_opened_over_one_set_of_slots_only(store):
    for slot in SLOTS[:4]:
        draw(store, slot)
    vault = Vault(store)
    vault.open_once(SLOTS.start, SLOTS.stop, SLOTS[:3])
    vault.open_once(SLOTS.start, SLOTS.stop, SLOTS[:3])
    for other in (SLOTS[:4], SLOTS[:2]):
        with pytest.raises(CheckFailed, match="other slots"):
            vault.open_once(SLOTS.start, SLOTS.stop, other)


def test_an_older_and_longer_statement_is_not_opened_after_its_rest(store):
    """Escrow has billed the first two slots. The old statement, less both bills, would be the late seal's reading."""
    for slot in SLOTS[:4]:
        draw(store, slot)
    vault = Vault(store)
    vault.open_once(SLOTS[2], SLOTS.stop, SLOTS[2:4])
    with pytest.raises(CheckFailed, match="other slots"):
        vault.open_once(SLOTS.start, SLOTS.stop, SLOTS[:3])
    vault.open_once(SLOTS[3], SLOTS.stop, SLOTS[3:4])
    vault.open_once(SLOTS.start, SLOTS[2], SLOTS[:2])
