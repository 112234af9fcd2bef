"""`community init`, and `validator init` and `join`, up to where a chain would start."""

import json
from pathlib import Path

import pytest

from allmend_apps.charter import Charter
from allmend_chain.genesis import Genesis
from allmend_node.validator.home import ValidatorHome
from tests.operating.rig import TARIFF

INIT = "community", "init", "--name", "Via Sole", "--tariff", "tariff.toml", "--validators", "a/descriptor.json"


@pytest.fixture(autouse=True)
def two_validators(run):
    Path("tariff.toml").write_text(TARIFF)
    for name in "ab":
        run("validator", "init", "--home", name, "--host", f"{name}.example.org")


def join(run, genesis_hash, *more, expect=0):
    genesis = "--genesis", "admin/genesis.json", "--genesis-hash", genesis_hash
    return run("validator", "join", "--home", "a", *genesis, *more, expect=expect)


def test_only_what_was_asked_for_listens_beyond_loopback(run):
    run("validator", "init")
    plain, remote = ValidatorHome(Path("validator")).settings(), ValidatorHome(Path("a")).settings()
    listening = plain.p2p_listen, plain.gateway_listen, plain.rpc_listen, remote.gateway_listen, remote.rpc_listen
    assert {address.partition(":")[0] for address in listening} == {"127.0.0.1"}
    assert remote.p2p_listen == "0.0.0.0:26656"
    descriptor = json.loads(Path("a/descriptor.json").read_text())
    assert (descriptor["peer"].partition("@")[2], descriptor["gateway"]) == ("a.example.org:26656", "")


@pytest.mark.parametrize(
    "flags",
    [
        ("--host", "a b"),
        ("--host", "http://a.example.org"),
        ("--p2p-listen", "0.0.0.0:26656"),
        ("--rpc-listen", "127.0.0.1:99999"),
        ("--gateway-url", "ftp://x"),
    ],
)
def test_a_failed_validator_init_leaves_no_key(run, flags):
    run("validator", "init", *flags, expect=2)
    assert list(Path("validator").glob("*")) == []


def test_a_new_community_is_private(run):
    Path("tariff.toml").write_text(f'currency = "EUR"\ntimezone = "Europe/Vienna"\n{TARIFF}')
    done = run(*INIT, "b/descriptor.json", "--min-period-days", 28)
    genesis = Genesis.load(Path("admin/genesis.json"))
    charter = Charter.of(genesis)
    assert (charter.apps, charter.currency, charter.zone.name) == (("tariffs",), "EUR", "Europe/Vienna")
    assert (charter.min_period_days, len(genesis.validators), done.json["genesis_hash"]) == (28, 2, genesis.hash)
    assert "in clear" not in done.err
    assert "trustee cannot be added later" in done.err
    assert "not empty" in run(*INIT, expect=2).err
    assert Genesis.load(Path("admin/genesis.json")) == genesis


@pytest.mark.parametrize(
    "flags", [("--apps", "tariffs,metering"), ("--apps", "tariffs,Pre-paid", "--factors", 210, 60)]
)
def test_an_app_that_publishes_readings_warns(run, flags):
    assert "undoes the privacy of Auditable Tariffs" in run(*INIT, *flags).err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("a/descriptor.json",), "same key"),
        (("tariff.toml",), "not a validator's descriptor"),
        (("--timezone", "Mars/Olympus"), "unknown time zone"),
        (("--currency", "EUR"), 'currency = "EUR"'),
        (("--apps", "tariffs,prepaid"), "--factors"),
        (("--apps", "metering"), "need the app tariffs"),
        (("--apps", "lottery"), "not a list"),
        (("--trustee", "a/descriptor.json"), "not a trustee's public key"),
        (("--name", "x" * 101), "100 characters"),
        (("--name", "a\nb"), "one line"),
        (("--min-meters", "1"), "from 2"),
    ],
)
def test_a_bad_charter_writes_nothing(run, flags, cause):
    assert cause in run(*INIT, *flags, expect=2).err
    assert not Path("admin").exists()


def test_a_tariff_must_hold_on_the_first_day(run):
    Path("tariff.toml").write_text(f"{TARIFF}from = 2025-02-01\n")
    assert "no tariff holds on 2025-01-01" in run(*INIT, "--first-day", "2025-01-01", expect=2).err


def test_join_checks_the_genesis_and_finds_its_peers(run):
    genesis_hash = run(*INIT, "b/descriptor.json").json["genesis_hash"]
    home = ValidatorHome(Path("a"))
    assert "does not have that hash" in join(run, "0" * 64, "--peers", "admin/validators", expect=1).err
    assert "--peers" in join(run, genesis_hash, expect=2).err
    assert not home.engine.genesis_file.exists()
    join(run, genesis_hash.upper(), "--peers", "admin/validators")
    assert home.settings().peers == (json.loads(Path("b/descriptor.json").read_text())["peer"],)

    Path("admin").rename("first")
    assert "another community" in join(run, run(*INIT).json["genesis_hash"], expect=2).err
    assert home.genesis().hash == genesis_hash


def test_a_trustee_serves_one_community(run):
    run("trustee", "init")

    def found_and_join(folder, *flags, expect=0):
        genesis_hash = run(*INIT, "--home", folder, *flags).json["genesis_hash"]
        return run(
            "trustee", "join", "--genesis", f"{folder}/genesis.json", "--genesis-hash", genesis_hash, expect=expect
        )

    assert "does not name this trustee" in found_and_join("none", expect=2).err
    found_and_join("first", "--trustee", "trustee/trustee-public.json")
    assert "another community" in found_and_join("second", "--trustee", "trustee/trustee-public.json", expect=2).err
    assert "not empty" in run("trustee", "init", expect=2).err


@pytest.mark.parametrize(
    "command", ["admin status", "admin backup --out x", "validator status", "validator compact", "devnet down"]
)
def test_a_missing_folder_is_named(run, command):
    assert "run `allmend" in run(*command.split(), expect=2).err
