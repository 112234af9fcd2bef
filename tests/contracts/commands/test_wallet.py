import io
import json
import sys

import pytest
from eth_account import Account

from allmend_chain.errors import InputError
from allmend_node.ethereum.keystore import PASSPHRASE_VARIABLE, passphrase_from, unlock
from tests.contracts.commands.desk import PASSPHRASE, run, write_keystore


@pytest.fixture
def key(tmp_path):
    key = Account.create()
    write_keystore(tmp_path / "key.json", key)
    return key


def pipe_in(monkeypatch, text):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))


def test_a_new_keystore_is_private_encrypted_and_never_overwritten(tmp_path):
    path = tmp_path / "keys" / "dso.json"
    address = run("wallet", "new", path).strip()
    content, key = path.read_text(), unlock(path, passphrase_from())
    assert (key.address, run("wallet", "address", path).strip()) == (address, address)
    assert (path.stat().st_mode & 0o777, json.loads(content)["crypto"]["kdf"]) == (0o600, "scrypt")
    assert key.key.hex() not in content
    assert "never overwritten" in run("wallet", "new", path, expect=2)
    assert path.read_text() == content


def test_a_key_is_imported_from_standard_input(tmp_path, monkeypatch, key):
    for text in ("", "12" * 31, "00" * 32, "ff" * 32):
        pipe_in(monkeypatch, text)
        assert "no private key" in run("wallet", "import", tmp_path / "new", expect=2)
    pipe_in(monkeypatch, f"0x{key.key.hex()}\r\n")
    assert json.loads(run("wallet", "import", tmp_path / "new", "--json")) == {"address": key.address}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_saved_on_windows_are_read(tmp_path, monkeypatch, key, encoding):
    monkeypatch.delenv(PASSPHRASE_VARIABLE)
    path = tmp_path / "key.json"
    path.write_text(path.read_text().replace('"crypto"', '"Crypto"'), encoding)
    (tmp_path / "passphrase").write_text(f"{PASSPHRASE}\r\n", encoding)
    assert unlock(path, passphrase_from(tmp_path / "passphrase")).address == key.address


def test_what_keeps_a_keystore_shut_is_named(tmp_path, monkeypatch, key):
    path = tmp_path / "key.json"
    monkeypatch.setenv(PASSPHRASE_VARIABLE, "short")
    assert "at least 10 characters" in run("wallet", "new", tmp_path / "new", expect=2)
    for content, cause in (
        (path.read_text(), "the passphrase is wrong"),
        ('{"version": 3, "crypto": {}}', "the file is damaged"),
        ("[]", "not an Ethereum keystore"),
        (key.key.hex(), "not an Ethereum keystore"),
    ):
        (tmp_path / "other").write_text(content)
        with pytest.raises(InputError, match=cause):
            unlock(tmp_path / "other", passphrase_from())
    monkeypatch.delenv(PASSPHRASE_VARIABLE)
    pipe_in(monkeypatch, "")
    with pytest.raises(InputError, match=f"give --passphrase-file or set {PASSPHRASE_VARIABLE}"):
        unlock(path, passphrase_from())


@pytest.mark.parametrize(
    "command", ["wallet send --amount 1", "wallet mint --amount 1", "market withdraw", "asset transfer 1 --shares 1"]
)
def test_nothing_is_sent_to_a_contract_that_would_keep_it(desk, command):
    for contract in (desk.deployment.market, desk.deployment.asset_manager, desk.deployment.token):
        assert "is lost" in desk("dso", f"{command} --to {contract}", expect=2)
    assert desk.transactions("dso") == 0


def test_tokens_are_minted_sent_and_burnt(desk):
    assert "not the token's treasurer" in desk("dso", "wallet mint --to {dso} --amount 1", expect=1)
    assert desk("dso", "wallet send --to {treasurer} --amount 0.25")["balance"] == "999.75"
    assert "has 0.25 RVT, and needs 1" in desk("treasurer", "wallet burn --amount 1", expect=1)
    assert desk("treasurer", "wallet burn --amount 0.25")["balance"] == "0"
