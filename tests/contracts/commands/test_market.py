import json
from types import SimpleNamespace

import pytest

from allmend_apps.contracts.community import Community
from allmend_apps.contracts.connection import Connection
from allmend_apps.contracts.reverts import Reverted
from allmend_node.common.processes import free_ports
from tests.contracts.commands.desk import instant, run
from tests.support.cli import allmend

DAY = "--day 2024-03-05"


def stated(desk, peak_kw, *terms):
    market = desk.open_market(DAY, *terms)
    desk("player", "market confirm 1")
    desk.chain.travel(instant(market["end"]))
    return desk("dso", f"market settle 1 --peak-kw {peak_kw}")


def test_an_undisputed_market(desk):
    assert stated(desk, "12.5")["statements"] == [{"by": "dso", "peak_kw": "12.5", "height": None, "app_hash": None}]
    assert desk(None, "market quote 1 --peak-kw 21") == {"to_player": "40"}
    closed = desk("player", "market accept 1 --peak-kw 12.3")
    assert (closed["state"], closed["payouts"]) == ("AGREED", {"dso": "25", "player": "135", "referee": "0"})
    assert desk(None, "wallet balance {player}")["owed_by_markets"] == "135"
    assert desk("player", "market withdraw") == {"withdrawn": "135", "token": "RVT"}
    desk("dso", "market withdraw --to {dan}")
    assert [desk.balance(name) for name in ("dso", "player", "dan")] == ["900", "1075", "25"]


def test_a_dispute(desk):
    stated(desk, "12.5")
    refusal = desk("player", "market accept 1 --peak-kw 12.299", expect=1)
    assert "the DSO stated 12.5 kW, and your peak is 12.299 kW" in refusal
    assert desk("player", "market dispute 1 --peak-kw 12.5", expect=1).startswith("SamePeak: the DSO stated 12.5 kW")
    desk("player", "market dispute 1 --peak-kw 11")
    ruled = desk("referee", "market rule 1 --peak-kw 11.1")
    assert ruled["payouts"] == {"dso": "0", "player": "156.8", "referee": "3.2"}
    assert [row["by"] for row in ruled["statements"]] == ["dso", "player", "referee"]


def test_a_dispute_about_peaks_that_pay_the_same_is_refused(desk):
    for _ in range(2):
        market = desk.open_market(DAY)
        desk("player", f"market confirm {market['id']}")
    desk.chain.travel(instant(market["end"]))
    for number, dso_kw, own_kw, paid in ((1, "100.3", "100", "0"), (2, "5.3", "5", "160")):
        desk("dso", f"market settle {number} --peak-kw {dso_kw}")
        assert desk("player", f"market dispute {number} --peak-kw {own_kw}", expect=1).startswith("NothingToGain")
        assert desk("player", f"market accept {number} --peak-kw {own_kw}")["payouts"]["player"] == paid


def test_the_widest_tolerance_does_not_make_the_player_give_up_its_payout(desk):
    stated(desk, "900", "--tolerance-kw", "1")
    assert "which pays 83.36 and not 0" in desk("player", "market accept 1 --peak-kw 17.664", expect=1)


def test_accepting_can_pay_both_at_once(desk):
    stated(desk, "12.5")
    desk("player", "market accept 1 --peak-kw 12.5 --pay")
    assert [desk.balance(name) for name in ("dso", "player")] == ["925", "1075"]
    assert desk("dso", "market withdraw", expect=1).startswith("NothingOwed")


@pytest.mark.parametrize(
    ("flags", "dso_kw", "own_kw", "accepts"),
    [("", "9", "5", True), ("", "900", "100", True), ("--lower-kw 20", "20.1", "20", False)],
)
def test_the_player_accepts_by_what_a_peak_pays(desk, flags, dso_kw, own_kw, accepts):
    stated(desk, dso_kw, *flags.split())
    answer = desk("player", f"market accept 1 --peak-kw {own_kw}", expect=0 if accepts else 1)
    assert answer["state"] == "AGREED" if accepts else "which pays 160 and not 58" in answer


def test_a_confirmation_shows_the_terms_and_stakes_on_no_others(desk, monkeypatch):
    seen = desk.open_market(DAY)["terms_hash"]
    assert "other terms than you saw" in desk("player", "market confirm 1 --expect", "ab" * 32, expect=1)
    with monkeypatch.context() as patch:
        patch.setattr("sys.stdin", SimpleNamespace(isatty=lambda: True, readline=lambda: "n"))
        assert desk("player", "market confirm 1", expect=1).endswith("nothing was sent")
    assert seen in run.stderr and "player_stake: 60" in run.stderr
    assert desk.transactions("player") == 0


def test_a_reorganisation_after_the_terms_were_shown_stakes_nothing(desk):
    player = Connection(desk.chain.url, desk.keys["player"])
    player.contract("RVT", desk.deployment.token).send("approve", desk.deployment.market, 10**30)
    before = desk.chain.request("evm_snapshot")
    desk.open_market(DAY)
    send = player.send

    def reorganise_and_send(call):
        desk.chain.request("evm_revert", before)
        desk.open_market(DAY, "--player-stake", 900)
        return send(call)

    player.send = reorganise_and_send
    with pytest.raises(Reverted, match="OtherTerms"):
        Community.attach(player, desk.deployment).markets.confirm(1)


def test_cancelling_expiring_and_listing(desk):
    assert desk(None, "market list") == []
    for _ in range(3):
        market = desk.open_market(DAY)
    assert desk("dso", "market cancel 1")["state"] == "CANCELLED"
    desk("player", "market confirm 2")
    assert desk("dan", "market expire 2", expect=1) == "TooEarly: this is possible from 2024-03-12T23:00:00Z"
    desk.chain.travel(instant(market["end"]) + 7 * 86_400)
    assert desk("dan", "market expire 2")["state"] == "DSO_SILENT"
    assert [row["id"] for row in desk(None, "market list --waiting --party {referee}")] == [3]
    assert desk(None, "market list --party {dan}") == []
    assert run("market", "list", *desk.flags).splitlines()[2].split()[:2] == ["2", "DSO_SILENT"]


@pytest.mark.parametrize(
    ("period", "start", "end"),
    [
        ("--day 2024-03-31", "2024-03-30T23:00", "2024-03-31T22:00"),
        ("--month 2024-10", "2024-09-30T22:00", "2024-10-31T23:00"),
        ("--month 2025-02 --timezone Asia/Kathmandu", "2025-01-31T18:15", "2025-02-28T18:15"),
        ("--year 2025", "2024-12-31T23:00", "2025-12-31T23:00"),
        ("--period 2024-03-05/2024-06-01T12:15", "2024-03-04T23:00", "2024-06-01T10:15"),
        ("--hour 2024-03-31T01:30", "2024-03-31T00:30", "2024-03-31T01:30"),
        ("--hour 2024-10-27T02:00+01:00", "2024-10-27T01:00", "2024-10-27T02:00"),
    ],
)
def test_periods_are_local(desk, period, start, end):
    market = desk.open_market(period)
    assert (market["start"], market["end"]) == (f"{start}:00Z", f"{end}:00Z")


@pytest.mark.parametrize(
    ("flags", "exit_code", "cause"),
    [
        ("--hour 2024-10-27T02:00", 2, "the clocks change"),
        ("--hour 2024-03-31T02:00", 2, "the clocks change"),
        ("--hour 2024-03-05", 2, "not an hour"),
        ("--day 05.03.2024", 2, "not a day"),
        ("--day 9999-12-31", 2, "not a day"),
        ("--month 2024-13", 2, "not a month"),
        (f"{DAY} --timezone Mars", 2, "unknown time zone"),
        (f"{DAY} --dso-stake 1,5", 2, "'1,5' is not a number"),
        (f"{DAY} --dso-stake 0.0000000000000000001", 2, "more than the 18 decimals"),
        (f"{DAY} --dso-stake 99999999999", 2, "as dsoStake, a uint96"),
        (f"{DAY} --upper-kw 1e9", 2, "argument --upper-kw"),
        (f"{DAY} --penalty-per-kw 0.000000000000000001", 2, "kept per watt"),
        (f"{DAY} --window 7", 2, "not a duration"),
        (f"{DAY} --player 0x5aAeb6053F3E94C9b9A09f33669435E7Ef1BeAeD", 2, "wrong checksum"),
        (f"{DAY} --dso-stake 1000.5", 1, "has 1000 RVT, and needs 1000.5"),
        (f"{DAY} --lower-kw 21", 1, "InvalidLimits: the lower limit, 21 kW, is above the upper, 20 kW"),
        (f"{DAY} --tolerance-kw 1000", 1, "1000 kW is more than 5% of the upper limit, 20 kW"),
        (f"{DAY} --referee validators", 2, "allmend contracts referee"),
        ("--period 2024-03-05", 2, "not a period"),
        ("--period 2024-03-05/2024-03-04", 1, "InvalidPeriod"),
        ("--hour 2024-03-05T10:10", 1, "InvalidPeriod"),
        ("--day 2024-02-01", 1, "TooLate: the time for this ended at 2024-01-31T23:00:00Z"),
    ],
)
def test_bad_terms_are_named_and_nothing_is_sent(desk, flags, exit_code, cause):
    assert cause in desk.open_market("", *flags.split(), expect=exit_code)
    assert desk.transactions("dso") == 0


def test_errors_come_decoded(desk):
    desk.open_market(DAY)
    player, dan = desk.address["player"], desk.address["dan"]
    assert desk("dan", "market confirm 1", expect=1) == f"WrongCaller: this step is for {player}, not for {dan}"
    refusal = desk("player", "market accept 1 --peak-kw 1", expect=1)
    assert refusal == "WrongState: the market is OPEN, and must be STATED for this"
    assert desk(None, "market show 2", expect=1) == "UnknownMarket: there is no market 2"
    assert desk("dan", "market withdraw", expect=1) == f"NothingOwed: nothing is owed to {dan}"
    desk.chain.request("anvil_setBalance", desk.address["dso"], "0x0")
    assert "insufficient funds" in desk("dso", "market cancel 1", expect=1).lower()


def test_a_transaction_that_fails_in_its_block_is_reported(desk):
    desk.open_market(DAY)
    start = instant(desk(None, "market show 1")["start"])
    player = Connection(desk.chain.url, desk.keys["player"], on_sent=lambda _: desk.chain.travel(start))
    token = Connection(desk.chain.url, desk.keys["player"]).contract("RVT", desk.deployment.token)
    token.send("approve", desk.deployment.market, 10**30)
    desk.chain.request("evm_setAutomine", False)
    try:
        with pytest.raises(Reverted, match="TooLate"):
            Community.attach(player, desk.deployment).markets.confirm(1)
    finally:
        desk.chain.request("evm_setAutomine", True)


def test_a_wrong_node_or_deployment_is_named(desk, tmp_path):
    content = json.loads((desk.folder / "deployment.json").read_text())
    path = tmp_path / "deployment.json"
    for text, cause in (
        (json.dumps(content | {"chain_id": 1}), "the node is on chain 31337, the deployment on 1"),
        (json.dumps(content | {"market": desk.address["dan"]}), "there is no contract at"),
        (json.dumps(content | {"token": content["governor"]}), "does not use the deployment's token"),
        (json.dumps(content | {"governor": content["token"]}), "does not use the deployment's governor"),
        (json.dumps(content | {"format": 2}), "it has format 2"),
        (json.dumps({"format": 1}), "it lacks 'chain_id'"),
        ("[]", "is not a deployment file"),
        ("", "is not a deployment file"),
    ):
        path.write_text(text)
        assert cause in run("market", "list", *desk.flags, "--deployment", path, expect=2)
    assert "http:// or https://" in run("market", "list", *desk.flags, "--rpc", "node", expect=2)


def test_a_silent_node_is_named_without_its_api_key(desk):
    (port,) = free_ports(1)
    refusal = run("market", "list", *desk.flags, "--rpc", f"http://user:hush@127.0.0.1:{port}/v3/hush", expect=1)
    assert f"no usable answer from the Ethereum node at 127.0.0.1:{port} " in refusal
    assert "hush" not in refusal


def test_the_real_command_takes_its_settings_from_the_environment_and_needs_no_brownie(desk, monkeypatch, tmp_path):
    desk.open_market(DAY)
    settings = {"RPC": desk.chain.url, "DEPLOYMENT": desk.folder / "deployment.json", "KEYSTORE": desk.folder / "dso"}
    for name, value in settings.items():
        monkeypatch.setenv(f"ALLMEND_{name}", str(value))
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    done = allmend("market", "cancel", 1, "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["state"] == "CANCELLED"
    assert "web3" in done.stderr
    assert "brownie" not in done.stderr
