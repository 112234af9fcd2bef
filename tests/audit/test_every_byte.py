"""An audit that passes leaves nothing in the file that a reader could take for more."""

import json

import pytest

from allmend_chain import record
from allmend_chain.codes import UNAUTHORIZED
from allmend_chain.messages_pb2 import MsgAcceptAdmin
from allmend_node.audit import audited
from tests.audit.test_tampering import RECORD, failure
from tests.support.recording import RecordedChain

BILL = b'[{"type":"Bill","charges":{"amount":"1"}}]'
LINES = [*RECORD.read_bytes().splitlines(True)[:4], b'{"last_height":3}\n']


@pytest.mark.parametrize(
    ("line", "old", "new"),
    [
        (4, b"\n", b"\n" + b" " * 1024 + BILL),
        (4, b"\n", b"\n\n"),
        (4, b"{", b'{"outcomes":' + BILL + b","),
        (4, b"3", b"3.0"),
        (2, b"{", b'{"outcomes":' + BILL + b","),
        (2, b"{", b'{"bills":' + BILL + b","),
        (2, b'"header":{', b'"header":{"note":"paid",'),
        (2, b'"parts":{', b'"parts":{"note":"paid",'),
        (2, b'"block_id_flag":', b'"note":"paid","block_id_flag":'),
        (2, b'"height":"2"', b'"height":" 0_2"'),
        (2, b'"round":0', b'"round":0.9'),
        (2, b'"round":0', b'"round":false'),
        (2, b'"app_hash":"', b'"app_hash":"  '),
        (2, b'Z"', b'+00:00"'),
        (2, b"}\n", b"}    \n"),
        (1, b'"outcomes":[]', b'"outcomes":""'),
        (1, b'"txs":[]', b'"txs":{}'),
        (0, b"{", b'{"bills":' + BILL + b","),
        (0, b'"genesis":{', b'"genesis":{"chain_id":"another",'),
        (0, b'"kind":"', b'"kind":"paid in full, says this '),
    ],
)
def test_an_addition_or_another_spelling_fails(tmp_path, line, old, new):
    lines = list(LINES)
    assert old in lines[line]
    lines[line] = lines[line].replace(old, new, 1)
    (tmp_path / "record").write_bytes(b"".join(lines))
    assert failure(tmp_path / "record")[0] == line


def test_the_last_block_has_no_unsigned_time(tmp_path):
    lines = [json.loads(line) for line in LINES]
    votes = lines[3]["commit"]["signatures"]
    absent = next((vote for vote in votes if not vote["signature"]), votes[0])
    absent.update(block_id_flag=1, validator_address="", signature=None, timestamp="2024-06-03T00:00:00Z")
    (tmp_path / "record").write_text("".join(json.dumps(line) + "\n" for line in lines))
    assert failure(tmp_path / "record")[0] == 3


@pytest.mark.parametrize(("old", "new"), [(b'"round":0', b'"round":7'), (b'{"height":"1"', b'{"height":"9"')])
def test_a_resumed_audit_notices_a_change_in_an_old_commit(tmp_path, old, new):
    path, state = tmp_path / "record", tmp_path / "state"
    path.write_bytes(b"".join(LINES))
    with audited(path, state):
        pass
    path.write_bytes(b"".join([LINES[0], LINES[1].replace(old, new), *LINES[2:]]))
    assert "commit" in failure(path, state)[1]


@pytest.mark.parametrize("resumed", [False, True])
def test_format_2_states_each_transactions_code(tmp_path, resumed):
    path, state = tmp_path / "record", tmp_path / "state" if resumed else None
    with RecordedChain() as chain:
        chain.refuse(UNAUTHORIZED, chain.meters[0], MsgAcceptAdmin())
        chain.close()

    def written(codes, number=2):
        lines = [json.dumps(json.loads(line) | {"codes": each}) for line, each in zip(chain.lines, codes, strict=True)]
        ends = record.first_line(chain.genesis, number).decode(), record.last_line(3).decode()
        path.write_text(ends[0] + "\n".join(lines) + "\n" + ends[1])
        return path

    with audited(written([[0], [4], [0]]), state) as passed:
        assert passed.height == 3
    assert failure(written([[0], [0], [0]]), state)[0] == 2
    assert failure(written([[0], [4], [4]]), state)[0] == 3
    assert failure(written([[0], [4, 0], [0]]), state)[0] == 2
    assert failure(written([[0], [4], [0]], 1), state)[0] == 1
