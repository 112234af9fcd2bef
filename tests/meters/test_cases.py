"""A made-up capture of each kind of meter that is hard to read, and real ones of SML, TIC and read-outs."""

import json
from pathlib import Path

import pytest

from allmend_node.cli import main
from tests.meters.rig import CASES, telegrams


def cases(folder):
    return json.loads((folder / "cases.json").read_text())


def check(folder: Path, case, capsys):
    assert main(["meter", "decode", str(folder / case["file"]), "--json", *case["args"]]) == 0
    values = json.loads(capsys.readouterr().out)[-1]["values"]
    found = {code: {name: values.get(code, {}).get(name) for name in ("value", "unit")} for code in case["values"]}
    assert found == case["values"], case["why"]
    assert not values.keys() & set(case.get("absent", ()))


@pytest.mark.parametrize("case", cases(CASES), ids=lambda case: case["file"])
def test_made_up_captures(case, capsys):
    check(CASES, case, capsys)


def test_real_captures(samples, capsys):
    for case in cases(samples / "meters-more"):
        check(samples / "meters-more", case, capsys)


def wire_of(name):
    data = (CASES / name).read_bytes()
    return bytes.fromhex(data.decode()) if name.endswith(".hex") else data


@pytest.mark.parametrize("name", ["sml.hex", "tic_standard.bin", "tic_historic.bin", "mode_c_readout.bin"])
def test_neither_pieces_nor_a_cut_nor_a_flipped_bit_change_a_value(name):
    wire = wire_of(name)
    [good] = telegrams(wire)
    assert telegrams(wire, piece=1) == [good]
    for position in range(len(wire)):
        assert telegrams(wire[:position] + wire)[-1].values == good.values
        flipped = wire[:position] + bytes([wire[position] ^ 1 << position % 6]) + wire[position + 1 :]
        assert all(found.values == good.values for found in telegrams(flipped))
