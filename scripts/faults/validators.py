"""Validators crash, stay down, lose each other, and join."""

import signal
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import psutil

from allmend_apps.tariffs.state_pb2 import Phase, Tally
from allmend_chain.blocks import validator_address
from allmend_chain.client import Gateway
from allmend_chain.engine.rpc import EngineRpc
from allmend_chain.messages_pb2 import MsgSetValidator
from allmend_node.common.processes import free_ports
from allmend_node.devnet.network import FAST, POWER, Devnet
from allmend_node.validator.home import ValidatorHome, local_url, split_address
from scripts.faults.drill import Drill, drill, expect
from scripts.faults.relay import Relay


def crashes(seed: int) -> list[Tally]:
    """Validators are killed with SIGKILL, between FinalizeBlock and Commit too, and start again."""
    with drill(seed, slots=12) as run:
        devnet = run.devnet
        for moment in ("before", "after"):
            victim = run.dice.randrange(4)
            devnet.stop(victim)
            devnet.start(victim, [str(Path(__file__).with_name("dying_validator.py")), moment])
            dying = devnet.processes.pop(victim)
            try:
                run.feed(2)
                run.run_until(dying.poll, "the validator's end")
            finally:
                dying.kill()
            expect(dying.wait() == -signal.SIGKILL, "the validator killed itself")
            print(f"Validator {victim} died just {moment} it committed a block.")
            _restart(run, victim)
        for part in ("application", "engine", "application", "engine"):
            victim = run.dice.randrange(4)
            run.feed(2)
            run.run_for(run.dice.uniform(0, 1.5))
            if part == "engine":
                (engine,) = psutil.Process(devnet.processes[victim].pid).children()
                engine.kill()
            else:
                run.kill(victim)
            print(f"The {part} of validator {victim} was killed.")
            _restart(run, victim)
        return run.conclude()


def outage(seed: int) -> list[Tally]:
    """With one of four validators down the chain goes on. With two it halts, and later takes up the backlog."""
    with drill(seed, slots=6) as run:
        run.kill(3)
        run.fleet.run_rounds(run.feed(1))
        print("One validator is down, and a round was tallied.")
        slot = run.feed(1).start
        # One meter waits with its ballot, so that the halt comes in mid-round.
        waiting = run.fleet.households[0]
        run.devnet.wait_until(waiting.agent.step, "a seal")
        waiting.online = False
        run.run_until(lambda: run.report(slot).round.phase == Phase.VOTING, "the roster")
        run.kill(2)
        waiting.online = True
        run.feed(4)
        _expect_halt(run, run.charter.window_ms / 1000)
        print("Two are down, and the chain stood still for a whole window, in mid-round.")
        for index in (2, 3):
            run.devnet.start(index)
        return run.conclude()


def partition(seed: int, seconds: float = 5) -> list[Tally]:
    """Two validators lose the other two. Neither half makes a block, and both go on when the link heals."""
    relays: list[Relay] = []
    with ExitStack() as stack:

        def route_through_relays(devnet: Devnet) -> None:
            for half, others in ((devnet.homes[:2], devnet.homes[2:]), (devnet.homes[2:], devnet.homes[:2])):
                far = {f"{home.engine.node_id}@{home.settings().p2p_listen}" for home in others}
                for home in half:
                    peers = [_relayed(peer) if peer in far else peer for peer in home.settings().peers]
                    home.save_settings(replace(home.settings(), peers=tuple(peers)))

        def _relayed(peer: str) -> str:
            node_id, _, address = peer.partition("@")
            relays.append(stack.enter_context(Relay(split_address(address, "peer"))))
            return f"{node_id}@127.0.0.1:{relays[-1].port}"

        run = stack.enter_context(drill(seed, slots=4, prepare=route_through_relays))
        run.fleet.run_rounds(run.feed(1))
        for relay in relays:
            relay.cut()
        run.feed(3)
        _expect_halt(run, 5)
        print(f"The network is split in two, at heights {run.heights()}.")
        time.sleep(max(seconds - 5, 0))
        for relay in relays:
            relay.mend()
        mended, height = time.monotonic(), max(run.heights())
        run.devnet.wait_until(lambda: min(run.heights()) > height, "a block after the link's return", timeout=60)
        print(
            f"After {seconds:g} s the link is back, and {time.monotonic() - mended:.0f} s later all have a new block."
        )
        return run.conclude()


def long_partition(seed: int) -> list[Tally]:
    """The split lasts 11 minutes, by when the engine itself pauses for 12 more before it dials again."""
    return partition(seed, seconds=660)


def joining(seed: int) -> list[Tally]:
    """A fifth validator starts from a snapshot, is added, and signs. Another one prunes its blocks."""

    def prune_last(devnet: Devnet) -> None:
        devnet.homes[3].save_settings(replace(devnet.homes[3].settings(), retain_blocks=5))

    with drill(seed, slots=6, settings=replace(FAST, snapshot_interval=8), prepare=prune_last) as run:
        devnet = run.devnet
        while min(run.heights()) < 12:
            run.fleet.run_rounds(run.feed(1))
        home = _join_by_state_sync(devnet)
        devnet.wait_until(lambda: (s := devnet.gateways[4].status()).height and not s.catching_up, "the state sync")
        first = devnet.gateways[4].status().earliest_height
        expect(first != 1, "the new validator did not replay the chain")
        print("The new node took a snapshot, and has none of the blocks before it.")
        devnet.administer([MsgSetValidator(public_key=home.engine.validator_key, power=POWER)])
        run.fleet.run_rounds(run.feed(1))
        # Four of five must sign, so with one of the old ones down nothing moves without the new one.
        devnet.stop(1)
        run.fleet.run_rounds(run.feed(1))
        commit = EngineRpc(local_url(devnet.homes[0].settings().rpc_listen)).light_block().signed_header.commit
        signers = {vote.validator_address for vote in commit.signatures if vote.signature}
        expect(validator_address(home.engine.validator_key) in signers, "the new validator signs")
        print(f"It signed block {commit.height}.")
        expect(devnet.gateways[3].status().earliest_height > 1, "the pruning validator dropped old blocks")
        devnet.start(1)
        return run.conclude()


def _join_by_state_sync(devnet: Devnet) -> ValidatorHome:
    known = [home.settings() for home in devnet.homes]
    trusted = EngineRpc(local_url(known[0].rpc_listen)).light_block(2).signed_header.commit
    gateway, p2p, rpc = (f"127.0.0.1:{port}" for port in free_ports(3))
    home = ValidatorHome(devnet.folder / "validator-4")
    settings = replace(
        known[0],
        gateway_listen=gateway,
        p2p_listen=p2p,
        rpc_listen=rpc,
        peers=(*known[0].peers, *known[1].peers[:1]),
        sync_rpc_servers=(known[0].rpc_listen, known[1].rpc_listen),
        sync_height=trusted.height,
        sync_hash=trusted.block_id.hash.hex(),
    )
    home.create(settings)
    devnet.genesis.save(home.engine.genesis_file)
    devnet.homes.append(home)
    devnet.gateways.append(Gateway(local_url(gateway)))
    devnet.start(4)
    return home


def _restart(run: Drill, index: int) -> None:
    if index not in run.devnet.processes:
        run.devnet.start(index)
    target = max(gateway.status().height for other, gateway in enumerate(run.devnet.gateways) if other != index)
    run.run_until(lambda: run.devnet.gateways[index].status().height >= target, "the validator's return")


def _expect_halt(run: Drill, seconds: float) -> None:
    # A block that already had its votes may still be committed.
    limit = max(run.heights()) + 1
    run.run_for(seconds)
    expect(max(run.heights()) <= limit, "no block is made without more than two thirds")
