"""Each scenario ends by checking equal app hashes, every reading on the chain and on a bill, and the audit."""

import pytest

from allmend_apps.tariffs.state_pb2 import Tally
from scripts.faults import crowd, meters, validators

pytestmark = pytest.mark.e2e


def test_killed_validators_restart_and_agree():
    assert len(validators.crashes(seed=1)) == 12


def test_a_halt_ends_with_the_backlog_and_drops_nobody():
    tallies = validators.outage(seed=2)
    assert [(tally.void, list(tally.dropouts)) for tally in tallies] == [(Tally.NOT_VOID, [])] * 6


def test_a_partition_heals():
    assert [tally.void for tally in validators.partition(seed=3)] == [Tally.NOT_VOID] * 4


def test_a_fifth_validator_joins_by_state_sync_and_signs():
    assert {tally.void for tally in validators.joining(seed=4)} == {Tally.NOT_VOID}


def test_rounds_go_on_in_a_crowd():
    assert {(tally.void, tally.meters) for tally in crowd.crowd(seed=8, rounds=2)} == {(Tally.NOT_VOID, 4)}


def test_a_third_of_the_meters_drop_out():
    tallies = meters.dropouts(seed=5)
    assert [tally.void for tally in tallies] == [Tally.NOT_VOID] * 2 + [Tally.RECOVERY_FAILED] * 2
    assert [tally.meters for tally in tallies[:2]] == [6, 6]


def test_a_flood_of_false_proofs_stalls_nobody():
    assert [tally.meters for tally in meters.flood(seed=6)] == [4] * 4


def test_a_made_up_roster_gets_no_ballot_and_the_round_ends_through_another_gateway(capsys):
    assert [tally.meters for tally in meters.false_roster(seed=7)] == [4]
    assert "is not in the state that the validators signed" in capsys.readouterr().out
