"""What the trustee refuses, and a false escrow. test_manual.py bills a meter that dies on the 20th."""

import json
import threading
import urllib.request
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from allmend_apps.calendar import day_date
from allmend_apps.reading import Reading
from allmend_apps.tariffs import packing
from allmend_apps.tariffs.accounts import commitments_hash
from allmend_apps.tariffs.messages_pb2 import MsgEscrow
from allmend_apps.tariffs.state_pb2 import Duties, Escrowed
from allmend_node.devnet.fleet import Fleet
from allmend_node.devnet.network import Devnet
from allmend_node.meter_node.agent.opening import fetch_postings, open_lines
from allmend_node.meter_node.agent.vault import Vault
from allmend_node.trustee.exchange import Sum, read_public_key, write_sums
from tests.operating.rig import admin_for, gap, request_file
from tests.support.community import CALENDAR, DAY, charter

pytestmark = pytest.mark.e2e
END = DAY + 2
NOONS = [CALENDAR.first_slot(day) + 12 * 3600 for day in (DAY, DAY + 1)]


def test_the_trustee_opens_only_what_is_owed_and_a_false_escrow_names_its_meter(run, tmp_path):
    run("trustee", "init")
    key = read_public_key(Path("trustee/trustee-public.json"))
    with Devnet.create(tmp_path / "net", charter(trustee_key=key), 1) as net:
        admin_for(net)
        genesis = "--genesis", net.gateway.url, "--genesis-hash", net.genesis.hash
        run("trustee", "join", *genesis, "--gateway", net.gateway.url)
        honest, cheat = live_two_days_and_die(run, net, key)
        write_sums(Path("early.json"), net.genesis.hash, [Sum(honest, END, DAY, END, packing.encrypt(key, 1, 1))])
        assert "no closed period" in trustee_open(run, "early.json", expect=1).err

        run("admin", "period", "close", day_date(END - 1), "--force")
        assert "Anna" in run("admin", "period", "bills", expect=1).err
        check_refusals(run, net, key, honest, cheat)

        run("admin", "escrow", "request", "--out", "request.json")
        run("record", net.gateway.url, "--out", "record")
        assert "--again" in trustee_open(run, "request.json", "--record", "record", expect=1).err
        trustee_open(run, "request.json", "--record", "record", "--again")
        check_submission(run)
        assert "no closed period" in trustee_open(run, "request.json", expect=1).err
        assert "has left a false escrow" in run("admin", "escrow", "request", "--out", "more.json", expect=1).err


def trustee_open(run, request, *flags, expect=0):
    Path("openings.json").unlink(missing_ok=True)
    done = run("trustee", "open", request, "--out", "openings.json", *flags, expect=expect)
    assert Path("openings.json").exists() == (not expect and "--check" not in flags)
    return done


def live_two_days_and_die(run, net, key):
    """Anna's agent escrows both days. Mallory escrows her one day at half its price."""
    with Fleet(net, ["Anna", "Mallory"]) as fleet:
        anna, mallory = fleet.households
        for home in fleet.households:
            request_file("meter.json", home.key)
            run("admin", "enrol", "meter.json", "--name", home.name, "--serial", home.name[0], "--at", day_date(DAY))
        anna.feed([Reading(noon, 10_000, 0) for noon in NOONS])
        # A skip at the day's end would open a round that waits for Mallory, and keep the day from being final.
        anna.agent.expect_no_readings(CALENDAR.first_slot(END))
        mallory.feed([gap(NOONS[0]), Reading(NOONS[1], 10_000, 0)])
        for noon in NOONS:
            fleet.run_rounds(range(noon, noon + 900, 900))
        fleet.run_until(
            lambda: len(net.gateway.query(f"/meters/{anna.key.address}/duties", Duties).unescrowed), "escrow"
        )
        day = NOONS[1], NOONS[1] + 900
        true = open_lines(fetch_postings(net.gateway, mallory.key.address, *day), Vault(mallory.store).between(*day))
        ciphertext = packing.encrypt(key, packing.pack(true._replace(values=[value // 2 for value in true.values])))
        false = MsgEscrow(day=DAY + 1, commitments_hash=commitments_hash(true.commitments()), ciphertext=ciphertext)
        net.gateway.submit(mallory.key, net.genesis.chain_id, [false])
    return anna.key.address, mallory.key.address


def check_refusals(run, net, key, honest, cheat):
    found = net.gateway.query(f"/meters/{honest}/escrow/{END}", Escrowed)
    first_day = Sum(honest, END, DAY, DAY + 1, found.ciphertexts[0])
    run("record", net.gateway.url, "--out", "record")
    for forged in (
        first_day,
        Sum(honest, END, DAY, END, found.ciphertexts[0]),
        Sum(cheat, END, DAY, END, Sum.of(found, key).ciphertext),
    ):
        write_sums(Path("forged.json"), net.genesis.hash, [Sum.of(found, key), forged])
        for source in ((), ("--record", "record")):
            assert "not the sum of its escrows" in trustee_open(run, "forged.json", *source, expect=1).err

    write_sums(Path("forged.json"), net.genesis.hash, [first_day])
    with lying_gateway(
        net, Escrowed(statement=found.statement, end_day=DAY + 1, ciphertexts=found.ciphertexts[:1])
    ) as url:
        trustee_open(run, "forged.json", "--gateway", url, "--gateway", net.gateway.url, expect=1)
        # Alone it is believed. The journal then keeps the true sum from giving the second day away too.
        trustee_open(run, "forged.json", "--gateway", url, "--check")
        trustee_open(run, "forged.json", "--gateway", url)
    found.statement.first_day += 1
    write_sums(Path("forged.json"), net.genesis.hash, [Sum.of(found, key)])
    with lying_gateway(net, found) as url:
        assert "no closed period" in trustee_open(run, "forged.json", "--gateway", url, expect=1).err


def check_submission(run):
    def results(done):
        return {row["meter"]: (row["result"].partition(" (")[0], row["amount"]) for row in done.json}

    # A wrong decryption must not frame a meter.
    document = json.loads(Path("openings.json").read_text())
    for opening in document["openings"]:
        opening["plaintext"] = "01"
    Path("wrong.json").write_text(json.dumps(document))
    assert set(results(run("admin", "escrow", "submit", "wrong.json", expect=1)).values()) == {("refused", None)}
    assert {row["state"] for row in run("admin", "period", "show").json} == {"not proved"}

    for _ in range(2):
        done = run("admin", "escrow", "submit", "openings.json", expect=1)
        assert results(done) == {"A (Anna)": ("billed", "4.20"), "M (Mallory)": ("false escrow", None)}
        assert done.err == "allmend: M (Mallory): false escrow\n"
    assert [row["state"] for row in run("admin", "period", "show").json] == ["from escrow", "false escrow"]
    refund = run("admin", "period", "correct", "Anna", "--amount", "-0.20", "--reason", "goodwill").json
    assert (refund["amount"], refund["total"]) == ("4.20", "4.00")


@contextmanager
def lying_gateway(net, escrowed):
    """It has its own answer about escrows, and passes all else on."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked = urllib.request.Request(net.gateway.url + self.path, headers={"Accept": self.headers["Accept"]})
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(asked) as reply:
                body = escrowed.SerializeToString() if "/escrow/" in self.path else reply.read()
            self.send_response(200)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
