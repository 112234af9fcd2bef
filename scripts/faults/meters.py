"""Meters drop out, flood the chain, and are lied to."""

import secrets
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from allmend_apps.registry.messages_pb2 import MsgEnrol
from allmend_apps.tariffs.crypto.group import G
from allmend_apps.tariffs.messages_pb2 import MsgSeal, Patience
from allmend_apps.tariffs.state_pb2 import Roster, Tally
from allmend_apps.tariffs.tables import ROSTERS
from allmend_chain import codes
from allmend_chain.client import Gateway
from allmend_chain.keys import Key
from allmend_chain.state_pb2 import StateProof
from allmend_chain.transport import API, PROTOBUF, Http
from allmend_chain.tx import sign_tx
from allmend_node.devnet.fleet import POLL_SECONDS
from allmend_node.meter_node.agent.agent import Agent
from scripts.faults.drill import drill, expect

STEPS = ("seal", "ballot", "recovery")


def dropouts(seed: int) -> list[Tally]:
    """A third of the meters go silent at random steps of each round, and stay away until its patience is over."""
    short = Patience(seal_ms=16_000, ballot_ms=16_000)
    with drill(seed, slots=4, validators=1, meters=9, window_seconds=4, patience=short) as run:
        for certain in (("ballot", "seal", "ballot"), ("ballot", "recovery")):
            steps = [*certain, *run.dice.choices(STEPS, k=3 - len(certain))]
            victims = run.dice.sample(run.fleet.households, 3)
            slots = run.feed(2)
            # A step is one transaction, so this counts down to each victim's silence.
            sends_left = {home.name: STEPS.index(step) for home, step in zip(victims, steps, strict=True)}
            print("Silent before its " + ", ".join(f"{s}: {home.name}" for home, s in zip(victims, steps, strict=True)))
            give_up = time.monotonic() + 300
            while not all(run.report(slot).HasField("tally") for slot in slots):
                expect(time.monotonic() < give_up, "the rounds end")
                for home in run.fleet.households:
                    if sends_left.get(home.name, 1) and home.agent.step() and home.name in sends_left:
                        sends_left[home.name] -= 1
                run.fleet.nudge()
                time.sleep(0.05)
            run.fleet.run_rounds(slots)
            tally = run.report(slots[0]).tally
            print(f"{Tally.Void.Name(tally.void)}: {tally.meters} counted, {len(tally.dropouts)} dropped out.")
        return run.conclude()


def flood(seed: int) -> list[Tally]:
    """One enrolled meter sends false proofs as fast as it can, and the others' rounds go on."""
    with drill(seed, slots=4, validators=1) as run:
        key, gateway, done = Key(), run.devnet.gateway, threading.Event()
        # Active only after the drill's slots, so that no round waits for it.
        run.devnet.administer([MsgEnrol(meter=key.address, slot=run.slots.stop)])
        account = gateway.account(key.address)
        answers: Counter[int] = Counter()

        def send_false_proofs() -> None:
            while not done.is_set():
                channel = {"commitment": G.encode(), "round_key": G.encode(), "key_proof": secrets.token_bytes(64)}
                seal = MsgSeal(slot=run.slots.stop, channels=[channel] * 2)
                answers[gateway.broadcast(sign_tx(key, [seal], run.devnet.genesis.chain_id, *account)).code] += 1

        flooder = threading.Thread(target=send_false_proofs)
        flooder.start()
        try:
            run.fleet.run_rounds(run.feed(4))
            run.run_until(lambda: answers[codes.OVER_QUOTA.number], "the flooder's refusal")
        finally:
            done.set()
            flooder.join()
        expect(answers.keys() == {codes.BAD_PROOF.number, codes.OVER_QUOTA.number}, "every false proof is refused")
        print(f"{answers[codes.BAD_PROOF.number]} false proofs were checked, {answers[codes.OVER_QUOTA.number]} not.")
        return run.conclude()


def false_roster(seed: int) -> list[Tally]:
    """A gateway swaps its own keys into a roster. The meter sends it no ballot, and finishes through another."""
    with drill(seed, slots=1, validators=1) as run:
        victim = run.fleet.households[0]
        with lying_gateway(run.devnet.gateway.url, victim.key.address) as (url, broadcasts):
            gateways = [Gateway(url), run.devnet.gateway]
            victim.agent = Agent(victim.key, run.devnet.genesis, victim.store, gateways, POLL_SECONDS)
            run.feed(1)

            def complaint() -> str | None:
                for home in run.fleet.households:
                    home.agent.step()
                problem = victim.agent.status.problem
                return problem if problem and "no ballot sent" in problem else None

            print("The meter says:", run.devnet.wait_until(complaint, "the meter's complaint"))
            expect(broadcasts and not any(b"MsgBallot" in tx for tx in broadcasts), "the liar got a seal and no ballot")
            expect(not victim.store.rows("SELECT 1 FROM votes"), "no ballot was made for the false roster")
            return run.conclude()


@contextmanager
def lying_gateway(honest_url: str, victim: str) -> Iterator[tuple[str, list[bytes]]]:
    """Passes all on to an honest gateway, but puts keys whose secrets it knows into each roster."""
    upstream, broadcasts = Http(honest_url, 30), []

    def forge(data: bytes) -> bytes:
        proof = StateProof.FromString(data)
        for entry in (proved.entry for proved in proof.entries if proved.entry.key.startswith(ROSTERS.prefix)):
            roster = Roster.FromString(entry.value)
            for number, member in enumerate(roster.members, 2):
                if member.meter != victim:
                    member.round_keys[:] = [(number * G).encode()] * 2
            entry.value = roster.SerializeToString()
        return proof.SerializeToString()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if body:
                broadcasts.append(body)
            status, data = upstream.request(self.command, self.path, body or None, {"Accept": PROTOBUF})
            self.send_response(status)
            self.end_headers()
            self.wfile.write(forge(data) if status == 200 and self.path.startswith(f"{API}/proof") else data)

        do_POST = do_GET

        def log_message(self, *_: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", broadcasts
        finally:
            server.shutdown()
