import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from allmend_chain.errors import InputError
from allmend_node.simulation.environment import HeaterEnv
from scripts.learning_agent import example, play, train
from tests.flexibility.helpers import offences

pytestmark = pytest.mark.e2e


@pytest.fixture(scope="module")
def scenario():
    return example()


def test_it_is_a_gymnasium_environment_whose_guard_has_the_last_word(scenario):
    env = HeaterEnv(scenario, "house02", range(7, 9), 2)
    check_env(env, skip_render_check=True)
    observation, info = env.reset()
    assert (observation[0], info) == (0, {"day": 7})
    steps = [env.step(np.int64(1)) for _ in range(192)]
    assert [step[3] for step in steps] == [False] * 191 + [True]
    assert [step[4]["price"] for step in steps[1:]] == pytest.approx([0.28 * step[0][96] for step in steps[:-1]])
    blocked = [bool(step[0][-1]) for step in steps]
    assert 0 < steps[-1][4]["overruled"] == blocked.count(False) < 96
    assert not offences(scenario.members["house02"].loads[0].limits, (), blocked)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.int64(0))
    with pytest.raises(InputError, match="no member 'house01' with a boiler"):
        HeaterEnv(scenario, "house01")


def test_heat_that_is_put_off_beyond_the_end_is_no_saving(scenario):
    env = HeaterEnv(scenario, "house02", range(1), 1)
    assert play(env, lambda seen: int(seen[0] >= 0.8))[0] == pytest.approx(play(env, lambda _: 0)[0])


def test_the_agent_beats_never_blocking_on_unseen_weeks(scenario):
    agent = train(HeaterEnv(scenario, "house02", range(28), 2), generations=3)
    unseen = HeaterEnv(scenario, "house02", range(28, 42), 14)
    assert play(unseen, agent)[0] < 0.9 * play(unseen, lambda _: 0)[0]
