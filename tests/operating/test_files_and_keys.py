"""Enrolment requests, encrypted keys and typed times."""

import json
import os
import pty
import subprocess
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import pytest

from allmend_apps.calendar import DAY_SECONDS, Calendar
from allmend_apps.tariffs.packing import DecryptionClaim, add_ciphertexts, encrypt
from allmend_chain.errors import InputError
from allmend_chain.keys import Key
from allmend_node.admin.prices import first_difference, renewed_zone
from allmend_node.common.documents import Kind
from allmend_node.common.keystore import Keystore
from allmend_node.common.times import parse_slot
from allmend_node.common.zones import zone_table
from allmend_node.meter_node.enrolment_request import Request, read_request
from allmend_node.trustee.home import TrusteeHome
from tests.operating.rig import PASSPHRASE, admin_without_chain, request_file
from tests.support.cli import ALLMEND
from tests.support.community import CALENDAR, DAY, ZONE


def instant(text):
    return int(datetime.fromisoformat(text).timestamp())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_request_survives_an_editor_and_holds_no_secret(tmp_path, encoding):
    path, key = tmp_path / "request", Key()
    request_file(path, key, "ab" * 32)
    assert key.secret.hex() not in path.read_text()
    path.write_text(path.read_text().replace("\n", "\r\n"), encoding)
    assert read_request(path) == Request(key.address, "ab" * 32)


@pytest.mark.parametrize("field", ["kind", "format", "address", "genesis_hash", "public_key", "signature"])
def test_a_request_with_one_field_changed_is_refused(tmp_path, field):
    request_file(tmp_path / "a", genesis_hash="aa")
    request_file(tmp_path / "b", genesis_hash="bb")
    true, other = (json.loads((tmp_path / name).read_text()) for name in "ab")
    for wrong in (other[field], None, 2, [], "", "zz"):
        if wrong != true[field]:
            with pytest.raises(InputError):
                read_request(Path("upload"), json.dumps(true | {field: wrong}).encode())


@pytest.mark.parametrize("data", [b"", b"\xff\xfe\x00", b"[]", b"3", b"{}", b"[" * 100_000])
def test_other_bytes_are_no_request(data):
    with pytest.raises(InputError, match="not an enrolment request"):
        read_request(Path("upload"), data)


@pytest.mark.e2e
def test_a_key_at_rest_is_costly_to_guess_and_private(tmp_path):
    store, secret = Keystore(tmp_path / "key", Kind("test", "a key")), os.urandom(32)
    store.save("public", secret, "Z\u00fcrich im Regen")
    assert secret.hex() not in store.path.read_text()
    assert json.loads(store.path.read_text())["scrypt_log_n"] >= 17
    assert store.path.stat().st_mode & 0o777 == 0o600
    assert store.unlock("Zu\u0308rich im Regen") == secret


@pytest.mark.parametrize(
    "change", [{"public": "x"}, {"salt": "00"}, {"nonce": ""}, {"ciphertext": "00" * 48}, {"scrypt_log_n": 60}]
)
def test_a_changed_key_file_does_not_open(run, change):
    home = admin_without_chain()
    home.keystore.path.write_text(json.dumps(json.loads(home.keystore.path.read_text()) | change))
    with pytest.raises(InputError, match="damaged"):
        home.unlock(PASSPHRASE)


def test_the_passphrase_changes_only_with_the_old_one(run):
    home = admin_without_chain()
    key = home.unlock(PASSPHRASE)
    Path("new").write_text("another long one\r\n", "utf-16")
    Path("short").write_text("short")
    change = "admin", "passphrase", "--new-passphrase-file"
    assert "passphrase is wrong" in run(*change, "new", "--passphrase-file", "new", expect=2).err
    assert "at least 10" in run(*change, "short", expect=2).err
    assert "ALLMEND_NEW_PASSPHRASE" in run("admin", "passphrase", expect=2).err
    run(*change, "new")
    assert home.unlock("another long one").secret == key.secret


@pytest.mark.e2e
def test_a_terminal_is_asked_twice_and_shows_nothing(tmp_path):
    ours, theirs = pty.openpty()
    environment = {name: value for name, value in os.environ.items() if name != "ALLMEND_PASSPHRASE"}
    command = [*ALLMEND, "trustee", "init", "--home", tmp_path / "t"]
    streams = {"stdin": theirs, "stdout": subprocess.DEVNULL, "stderr": theirs}
    with subprocess.Popen(command, env=environment, start_new_session=True, **streams) as process:
        os.close(theirs)
        shown = b""
        for prompt in (b"New passphrase: ", b"Again: "):
            while prompt not in shown:
                shown += os.read(ours, 1024)
            os.write(ours, PASSPHRASE.encode() + b"\n")
    os.close(ours)
    assert process.returncode == 0
    assert PASSPHRASE.encode() not in shown

    key = TrusteeHome(tmp_path / "t").unlock(PASSPHRASE)
    assert int.from_bytes(key.public).bit_length() == 3072
    product = add_ciphertexts(key.public, [encrypt(key.public, 40), encrypt(key.public, 2)])
    plaintext, randomness = key.open(product)
    assert int.from_bytes(plaintext) == 42
    assert DecryptionClaim(key.public, product, plaintext, randomness).holds()


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("2025-01-16", "2025-01-15T23:00Z"),
        ("2025-07-01 14:15", "2025-07-01T12:15Z"),
        ("2025-03-30T03:00", "2025-03-30T01:00Z"),
        ("2025-10-26T02:30+01:00", "2025-10-26T01:30Z"),
    ],
)
def test_times_are_local(typed, meant):
    assert parse_slot(typed, CALENDAR) == instant(meant)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("2025-03-30T02:30", "skip"),
        ("2025-10-26T02:30", r"twice.*02:30\+02:00 or .*02:30\+01:00"),
        ("2025-01-16T10:10", "quarter-hour"),
        ("2025-02-30", "not a time"),
        ("16.01.2025", "not a time"),
        ("9999-01-01", "not a time"),
    ],
)
def test_a_time_is_never_guessed(typed, cause):
    with pytest.raises(InputError, match=cause):
        parse_slot(typed, CALENDAR)


def test_a_renewed_zone_keeps_the_past_and_follows_the_new_law():
    # A chain that believes in summer time, in a zone that has given it up.
    believed = zone_table("Europe/Zurich", DAY - 400)
    believed.name = "Africa/Algiers"
    for now, changes_at in [("2025-01-10T00:00Z", "2025-03-30T01:00Z"), ("2025-07-01T00:00Z", "2025-07-03T01:00Z")]:
        renewed = renewed_zone(believed, instant(now))
        assert first_difference(believed, renewed) == instant(changes_at)
        assert Calendar(renewed).offset(instant("2030-07-01T00:00Z")) == 3600
    # A table that has run out, renewed in the days around a clock change.
    expired = zone_table("Europe/Zurich", DAY, years=1)
    for day in range(20, 32):
        offsets = renewed_zone(expired, instant(f"2026-03-{day}T12:00Z")).offsets
        assert all(b.since - a.since > 2 * DAY_SECONDS and a.seconds != b.seconds for a, b in pairwise(offsets))
    # Under an unchanged law, only the horizon moves.
    assert first_difference(ZONE, renewed_zone(ZONE, DAY * DAY_SECONDS)) > ZONE.offsets[-1].since
