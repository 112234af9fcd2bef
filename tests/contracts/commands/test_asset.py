import pytest
from eth_abi import encode
from eth_utils import function_signature_to_4byte_selector

from allmend_apps.contracts.connection import Call, Connection
from allmend_apps.contracts.reverts import Reverted
from allmend_node.ethereum import contracts_worker
from tests.contracts.commands.desk import instant, run


def test_a_plant_from_vote_to_claim(desk):
    desk.found_plant()
    desk("ann", "asset transfer 1 --to {dan} --shares 100")
    assert desk("oracle", "asset revenue 1 --amount 12.34")["amount"] == "12.34"
    refusal = desk("ann", "asset transfer 1 --to {dan} --shares 1", expect=1)
    assert refusal == "SharesLocked: shares do not move while the asset is FROZEN"
    assert desk("ann", "asset claim 1") == [{"holder": desk.address["ann"], "paid": "4.936"}]
    assert desk("ann", "asset claim 1", expect=1).startswith("AlreadyClaimed")
    desk("ann", "asset claim 1 --holder {ben}")
    shown = desk(None, "asset show 1")
    holders = [(row["shares"], row["claimable"]) for row in shown["holders"]]
    assert holders == [(400, "0"), (300, "0"), (200, "2.468"), (100, "1.234")]
    assert (shown["state"], shown["undistributed_shares"], shown["revenues"][0]["claimed"]) == ("FROZEN", 0, "8.638")
    assert len(desk("oracle", "asset claim 1 --all")) == 2
    assert [desk.balance(name) for name in ("ben", "cleo", "dan", "oracle")] == ["3.702", "2.468", "1.234", "987.66"]
    desk.wait(3600)
    assert desk("ann", "asset defrost 1", expect=1).startswith("ClaimPeriodRunning")
    assert desk("oracle", "asset defrost 1")["state"] == "ACTIVE"
    assert "not the asset's oracle" in desk("dso", "asset revenue 1 --amount 1", expect=1)
    assert desk.transactions("dso") == 0


def test_every_other_motion(desk):
    meter = "allmend1qqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqq630y5j"
    assert desk.decide("create --name Roof --oracle {oracle}")["created_assets"] == [1]
    desk.decide("deactivate 1")
    assert desk(None, "asset list")[0]["state"] == "INACTIVE"
    for motion in ("activate 1", "oracle 1 {dan}", f"meter 1 {meter}", "add-member {dan}", "remove-member {cleo}"):
        desk.decide(motion)
    desk.decide("rules --majority-percent 75")
    asset = desk(None, "asset show 1")
    assert (asset["state"], asset["oracle"], asset["meter"]) == ("ACTIVE", desk.address["dan"], meter)
    assert desk(None, "asset members") == {
        "members": sorted(desk.address[name] for name in ("ann", "ben", "dan")),
        "rules": {"voting_delay": 60, "voting_period": 3600, "quorum_percent": 50, "majority_percent": 75},
    }


def test_revenue_waits_for_its_holder_and_follows_a_lost_key(desk):
    desk.found_plant()
    desk("oracle", "asset revenue 1 --amount 10")
    for holder in ("ben", "cleo"):
        desk.decide(f"reassign 1 {{{holder}}} {{dan}}")
    assert [row["holder"] for row in desk("ben", "asset object 1")["reassignments"]] == [desk.address["cleo"]]
    assert [row["holder"] for row in desk("oracle", "asset claim 1 --all")] == [desk.address[n] for n in ("ann", "ben")]
    assert desk.address["cleo"] in run.stderr
    desk.wait(90 * 86_400)
    desk("dan", "asset defrost 1")
    assert desk("dan", "asset reassign 1 {cleo}")["unclaimed"] == "2"
    desk("dan", "asset claim 1 --to {referee}")
    assert desk.balance("referee") == "2"
    assert desk("dan", "asset claim 1", expect=1).endswith("has nothing to claim")


def test_a_lost_key_is_reported_and_removed(desk):
    for member in ("ben", "cleo"):
        desk("ann", f"asset lost-key report {{{member}}}")
    (report,) = desk("ben", "asset lost-key object")["reported_lost"]
    assert desk("ann", "asset lost-key remove {cleo}", expect=1).endswith(report["removable_from"])
    desk.chain.travel(instant(report["removable_from"]))
    assert desk.address["cleo"] not in desk("ann", "asset lost-key remove {cleo}")["members"]


def test_nobody_else_can_put_a_copy_of_a_proposal_and_a_vote_is_bound_to_it(desk):
    before = desk.chain.request("evm_snapshot")
    seen = desk("ann", "asset propose add-member {dan} --reason welcome")
    (sent,) = desk.chain.connection.web3.eth.get_block("latest", True)["transactions"]
    desk.chain.request("evm_revert", before)
    with pytest.raises(Reverted, match="GovernorRestrictedProposer"):
        Connection(desk.chain.url, desk.keys["ben"]).send(Call(sent["to"], bytes(sent["input"])))
    assert seen["description"] == "welcome (#1)"
    desk.chain.travel(instant(desk("ben", "asset propose remove-member {ann}")["voting_starts"]) + 1)
    assert "not the one that you saw" in desk("cleo", "asset vote 1 for --expect", seen["hash"], expect=1)
    assert "removeMember" in run.stderr


def test_newer_proposals_do_not_hide_an_open_one_from_the_portal(desk, monkeypatch):
    monkeypatch.setattr(contracts_worker, "NEWEST", 1)
    for motion in ("remove-member {cleo}", "add-member {dan}", "add-member {dso}"):
        desk("ann", f"asset propose {motion}")
    for number in (2, 3):
        desk("ann", f"asset cancel {number}")
    for holder, numbers in ((desk.address["cleo"], [1]), (None, [3, 1])):
        found = contracts_worker.read(desk.chain.url, desk.folder / "deployment.json", holder)
        assert [proposal["number"] for proposal in found["proposals"]] == numbers


def test_a_motion_can_be_withdrawn_defeated_and_moved_again(desk):
    desk("ann", "asset propose add-member {dan}")
    assert desk("ann", "asset cancel 1")["state"] == "CANCELED"
    proposal = desk("ann", "asset propose add-member {dan}")
    assert (proposal["number"], proposal["actions"]) == (2, [{"addMember": {"account": desk.address["dan"]}}])
    assert desk("ann", "asset vote 2 for", expect=1).endswith("the proposal is PENDING")
    desk.chain.travel(instant(proposal["voting_starts"]) + 1)
    for member, support in (("ann", "for"), ("ben", "against"), ("cleo", "abstain")):
        counted = desk(member, f"asset vote 2 {support}")
    assert [counted[key] for key in ("for", "against", "abstain", "quorum")] == [1, 1, 1, 2]
    desk.wait(3600)
    assert desk("ann", "asset execute 2", expect=1).endswith("the proposal is DEFEATED")
    assert [row["state"] for row in desk(None, "asset proposals")] == ["CANCELED", "DEFEATED"]


def test_a_motion_that_could_never_be_executed_is_not_put(desk):
    for who, motion, exit_code, cause in (
        ("dan", "add-member {dan}", 1, "only members propose"),
        ("ann", "add-member {ben}", 1, "AlreadyMember"),
        ("ann", "activate 1", 1, "there is no asset 1"),
        ("ann", "rules --quorum-percent 0", 1, "InvalidQuorum"),
        ("ann", "rules --quorum-percent 300", 2, "300 as quorumPercent"),
        ("ann", "rules", 2, "at least one rule"),
        ("ann", "create --name A --oracle {dan} --min-claim 90d", 1, "InvalidClaimPeriods"),
        ("ann", "create --name A --oracle {dan} --meter LGZ1030655933512", 2, "not a sidechain address"),
        ("ann", "create --name \udcff --oracle {dan}", 2, "cannot take"),
        ("ann", f"distribute 1 {desk.deployment.market}=1", 2, "is lost"),
        ("ann", "distribute 1 {ann}", 2, "ADDRESS=N"),
    ):
        assert cause in desk(who, f"asset propose {motion}", expect=exit_code)
    assert desk("ann", "asset vote 1 for", expect=2) == "there is no proposal 1"
    assert desk.transactions("ann") == 0


def test_a_proposal_shows_what_it_does_whatever_its_text_says(desk):
    connection = Connection(desk.chain.url, desk.keys["ben"])
    transfer = connection.contract("RVT", desk.deployment.token).encode("transfer", desk.address["ben"], 1)
    text = b"\xff\x1b[2K\nactions: nothing"
    arguments = encode(["address[]", "uint256[]", "bytes[]", "bytes"], [[transfer.to], [0], [transfer.data], text])
    selector = function_signature_to_4byte_selector("propose(address[],uint256[],bytes[],string)")
    connection.send(Call(desk.deployment.governor, selector + arguments))
    (proposal,) = desk(None, "asset proposals 1")
    assert proposal["actions"] == [{"unknown": {"target": transfer.to, "value": 0, "data": f"0x{transfer.data.hex()}"}}]
    assert "description: \ufffd\\x1b[2K\\nactions: nothing" in run("asset", "proposals", *desk.flags).splitlines()
