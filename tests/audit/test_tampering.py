"""The audit names the height and the cause of any change to a real record."""

import base64
import json
import random
from pathlib import Path

import pytest

from allmend_chain.errors import InputError
from allmend_chain.record import AuditFailed
from allmend_node.audit import audited
from tests.support.cli import allmend

RECORD = Path(__file__).parents[1] / "fixtures" / "format-1" / "record"


@pytest.fixture
def lines():
    """Line h is block h."""
    return [json.loads(line) for line in RECORD.read_text().splitlines()]


@pytest.fixture
def write(tmp_path):
    def write(lines):
        (tmp_path / "record").write_text("".join(json.dumps(line) + "\n" for line in lines))
        return tmp_path / "record"

    return write


def failure(path, resume=None):
    with pytest.raises(AuditFailed) as caught, audited(path, resume):
        pass
    return caught.value.height, caught.value.reason


def flip(text):
    data = bytearray(base64.b64decode(text))
    data[len(data) // 2] ^= 1
    return base64.b64encode(data).decode()


def first(lines, kind):
    return next((h, o) for h, line in enumerate(lines) for o in line.get("outcomes", []) if o["type"] == kind)


def change_transaction(lines):
    height = next(h for h, line in enumerate(lines) if line.get("txs"))
    lines[height]["txs"][0] = flip(lines[height]["txs"][0])
    return height, "a transaction was changed"


def change_total(lines):
    height, tally = first(lines, "Tally")
    tally["import_wh"] = "9999"
    return height, "tally differs from the replay: import_wh is '9999', and should be '10000'"


def change_price(lines):
    height, tally = first(lines, "Tally")
    tally["prices"]["buy"] = "1"
    return height, "prices.buy is '1'"


def change_bill(lines):
    height, bill = first(lines, "Bill")
    bill["charges"]["amount"] = "1"
    return height, "bill differs from the replay: charges.amount"


def hide_bill(lines):
    height, _ = first(lines, "Bill")
    lines[height]["outcomes"] = []
    return height, "states 0 outcomes"


def change_signature(lines, height=5):
    vote = next(vote for vote in lines[height]["commit"]["signatures"] if vote["signature"])
    vote["signature"] = flip(vote["signature"])
    return height, f"commit signature of validator {vote['validator_address']}"


def change_last_signature(lines):
    return change_signature(lines, len(lines) - 2)


def remove_signatures(lines):
    for vote in lines[5]["commit"]["signatures"][:2]:
        vote.update(block_id_flag=1, validator_address="", signature=None)
    return 5, "no more than two thirds"


def change_time(lines):
    lines[5]["header"]["time"] = "2020-01-01T00:00:00Z"
    return 5, "not the one that the commit signs"


def remove_block(lines):
    del lines[7]
    return 7, "missing"


def remove_last_block(lines):
    del lines[-2]
    return len(lines) - 1, "missing"


def cut_off(lines):
    del lines[10:]
    return 10, "cut off"


def change_genesis_tariff(lines):
    lines[0]["genesis"]["app_state"]["tariffs"]["tariffs"][0]["local_buy"] = "170000"
    return 1, "that genesis gives"


def change_genesis_validator(lines):
    lines[0]["genesis"]["validators"].pop()
    return 1, "other validators"


@pytest.mark.parametrize(
    "tamper",
    [
        *(change_transaction, change_total, change_price, change_bill, hide_bill, change_time),
        *(change_signature, change_last_signature, remove_signatures, remove_block, remove_last_block, cut_off),
        *(change_genesis_tariff, change_genesis_validator),
    ],
)
def test_a_change_fails_at_its_height(lines, write, tamper):
    height, cause = tamper(lines)
    found, reason = failure(write(lines))
    assert (found, cause in reason) == (height, True), reason


@pytest.mark.e2e
def test_a_changed_byte_fails(tmp_path):
    data, dice = RECORD.read_bytes(), random.Random(1)
    # The first lines keep it quick, and have every kind of field.
    for place in dice.sample(range(len(b"".join(data.splitlines(True)[:8]))), 150):
        changed = (
            data[:place]
            + dice.choice([c for c in b'019AZ"{,\xff\n' if c != data[place]]).to_bytes()
            + data[place + 1 :]
        )
        (tmp_path / "record").write_bytes(changed)
        try:
            with audited(tmp_path / "record"):
                pytest.fail(f"not noticed: {changed[place - 40 : place + 20]}")
        except (AuditFailed, InputError):
            pass


@pytest.mark.e2e
def test_the_command_keeps_its_contract(lines, write, tmp_path):
    passed = json.loads(allmend("audit", write(lines), "--json").stdout)
    assert {"ok": True, "blocks": len(lines) - 2, "tallies": 3, "bills": 4}.items() <= passed.items()
    assert passed["genesis_hash"] in allmend("audit", RECORD).stdout
    height, cause = change_total(lines)
    failed = allmend("audit", write(lines), "--json", expect=1)
    assert (json.loads(failed.stdout)["ok"], json.loads(failed.stdout)["height"]) == (False, height)
    assert f"height {height}" in failed.stderr and cause in failed.stderr
    for other in (tmp_path / "missing", tmp_path, __file__):
        assert len(allmend("audit", other, expect=2).stderr.splitlines()) == 1


def test_an_audit_resumes_and_still_notices_changes_in_the_part_it_has_seen(lines, write, tmp_path):
    state, (height, _) = tmp_path / "audit.state", first(lines, "Bill")
    with audited(write([*lines[:height], {"last_height": height - 1}]), state) as record:
        assert (record.resumed_from, record.summary()["bills"]) == (0, 0)
    for tamper in (change_transaction, change_total, change_time):
        changed = json.loads(json.dumps(lines))
        expected, _ = tamper(changed)
        assert failure(write(changed), state)[0] == expected
    with audited(RECORD, state) as resumed, audited(RECORD) as whole:
        assert resumed.summary() == whole.summary() | {"resumed_from": height - 1}
    assert "an earlier audit reached" in failure(write([*lines[:5], {"last_height": 4}]), state)[1]
