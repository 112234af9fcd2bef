"""The package's picture of the contracts is the contracts'."""

import json
import re
import shutil
from pathlib import Path
from string import Formatter

import pytest

from allmend_apps.contracts.artifacts import FOLDER, NAMES, artifact
from allmend_apps.contracts.reverts import SENTENCES, decode_revert
from allmend_apps.contracts.states import AssetState, MarketState
from scripts.contract_artifacts import METADATA_HASH, stale
from tests.support.release import FORMAT_1

SOURCES = "".join(path.read_text() for path in (Path(__file__).parents[2] / "contracts").rglob("*.sol"))


def test_the_staleness_check_sees_code_abi_and_files_but_not_comments(tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "compiled")

    def edit(name, pattern, replacement):
        text, changes = re.subn(pattern, replacement, (folder / name).read_text(), count=1)
        assert changes
        (folder / name).write_text(text)

    edit("AssetManager.json", METADATA_HASH, "0" * 68)
    assert stale(folder) == []
    edit("FlexibilityMarket.json", '"0x60', '"0x61')
    edit("Asset.json", "claimFor", "claimTo")
    (folder / "SHT.json").rename(folder / "Old.json")
    assert [path.stem for path in stale(folder)] == ["Asset", "FlexibilityMarket", "Old", "SHT"]


def test_every_released_function_and_event_stays():
    released = list((FORMAT_1 / "contracts" / "compiled").glob("*.json"))
    assert len(released) == 8
    for path in released:
        entries = [entry for entry in json.loads(path.read_bytes())["abi"] if entry["type"] in ("function", "event")]
        assert [entry for entry in entries if entry not in artifact(path.stem).abi] == [], path.stem


@pytest.mark.parametrize(("name", "enum"), [("State", MarketState), ("AssetState", AssetState)])
def test_the_enums_are_in_the_contracts_order(name, enum):
    declared = re.findall(r"\w+", re.search(rf"enum {name} {{(.*?)}}", SOURCES, re.DOTALL)[1])
    assert [member.upper() for member in declared] == [member.name.replace("_", "") for member in enum]


def test_every_error_of_ours_has_a_sentence_that_fits_its_fields():
    assert set(re.findall(r"^\s*error (\w+)", SOURCES, re.MULTILINE)) <= set(SENTENCES)
    errors = [entry for name in NAMES for entry in artifact(name).abi if entry["type"] == "error"]
    assert set(SENTENCES) <= {error["name"] for error in errors}
    for error in errors:
        used = {field for _, field, _, _ in Formatter().parse(SENTENCES.get(error["name"], "")) if field}
        assert used <= {field["name"] for field in error["inputs"]}, error["name"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "Reverted: the contract gave no reason"),
        ("no data", "Reverted: the contract gave no reason"),
        ("deadbeef", "Reverted: unknown error 0xdeadbeef"),
        ("4e487b71" + "00" * 31 + "11", "Panic: code 17"),
        ("4e487b7100", "Reverted: unknown error 0x4e487b7100"),
    ],
)
def test_foreign_reverts_are_told_as_well_as_they_can_be(data, message):
    assert str(decode_revert(f"0x{data}")) == message
