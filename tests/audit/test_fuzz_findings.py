import json

import pytest

from scripts.fuzz import chain
from tests.support.cli import allmend

pytestmark = pytest.mark.e2e


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        (("validators", 0, "power"), float("inf"), "not an Allmend genesis"),
        (("app_state", "registry"), "\ud800", "genesis section 'registry'"),
        (("app_state", "chain"), {"\ud800": 1}, "genesis section 'chain'"),
    ],
)
def test_an_odd_value_in_genesis_fails_the_audit(tmp_path, path, value, cause):
    lines = json.loads(json.dumps(chain.SHORT))
    place = lines[0]["genesis"]
    for step in path[:-1]:
        place = place[step]
    place[path[-1]] = value
    (tmp_path / "record").write_text("".join(json.dumps(line) + "\n" for line in lines))
    result = allmend("audit", tmp_path / "record", "--json", expect=1)
    assert json.loads(result.stdout)["height"] == 0
    assert cause in result.stdout


@pytest.mark.parametrize("name", chain.TARGETS)
def test_a_fuzz_target_finds_no_fault_in_its_seeds(name):
    run, seeds = chain.TARGETS[name]
    inputs = seeds()
    assert inputs
    for data in inputs[:: len(inputs) // 20 + 1]:
        run(data)
