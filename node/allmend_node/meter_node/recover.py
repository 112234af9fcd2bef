"""Rebuilds a node's key, readings and blindings from its recovery phrase and the chain."""

import logging
import sqlite3
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from allmend_apps.reading import Reading
from allmend_apps.registry.state_pb2 import Meter
from allmend_apps.tariffs.accounts import commitments_hash
from allmend_apps.tariffs.archive_pb2 import ArchivedSeal
from allmend_apps.tariffs.crypto.transcript import Origin
from allmend_apps.tariffs.messages_pb2 import MsgSeal
from allmend_apps.tariffs.proofs import CHANNELS, KeyClaim
from allmend_chain.client import Gateway
from allmend_chain.errors import CheckFailed, InputError, Refused, Unreachable
from allmend_chain.genesis import Genesis
from allmend_chain.keys import Key
from allmend_chain.record import read_blocks, read_genesis
from allmend_chain.state import NO_END
from allmend_chain.tx import decode_tx, parse
from allmend_node.common.clear_readings import energy_of, reading_pages
from allmend_node.meter_node.agent.key_file import create_key, load_key
from allmend_node.meter_node.agent.recovery import Recovery
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.config import Config, check_url
from allmend_node.meter_node.node import STORE_FILE, create_agent
from allmend_node.meter_node.process import locked

T = TypeVar("T")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recovered:
    address: str
    readings: int
    # The days of unbilled seals that the phrase does not open.
    lost_days: list[int]


def usable_key(path: Path) -> Key | None:
    try:
        return load_key(path) if path.exists() else None
    except InputError:
        return None


def restore_key(path: Path, key: Key, genesis: Genesis, gateways: Sequence[str]) -> None:
    """Writes nothing unless the chain knows the key as a meter."""
    if not gateways:
        raise InputError("a gateway is needed to recover: give --gateway, or set chain.gateways")
    present = usable_key(path)
    if present and present.address != key.address:
        raise InputError(f"the phrase is that of {key.address}, and {path} holds {present.address}: use a new folder")

    def find(gateway: Gateway) -> Meter | None:
        if gateway.status().genesis_hash != genesis.hash:
            raise InputError(f"{gateway.url} follows another chain than this genesis")
        return gateway.find(f"/meters/{key.address}", Meter)

    if _ask_any(gateways, find) is None:
        raise InputError(f"the phrase is that of {key.address}, which is not a meter of this community")
    if present is None:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        _set_aside(path)
        create_key(path, key)


def recover(config: Config, record: Path | None = None) -> Recovered:
    """Can be run again, and on a sound node, where it changes nothing."""
    with locked(config.data), closing(_sound_store(config.data / STORE_FILE)) as store:
        agent = create_agent(config, store)
        assert agent is not None
        recovery, found = agent.recovery, 0
        if "tariffs" in agent.charter.apps:
            if record or _in_turn(config, recovery, lambda: _needs_record(recovery)):
                recovery.from_record = _seals_in_record(config, record)
            recovery.losses.drop(list(recovery.losses.days))
            recovery.look_from(0)
            while not _in_turn(config, recovery, recovery.catch_up):
                pass
            _in_turn(config, recovery, recovery.review)
        elif agent.charter.in_clear:
            found = _ask_any(config.gateways, lambda gateway: _copy_readings(gateway, agent.address, store))
        return Recovered(agent.address, found + recovery.adopted, recovery.losses.open_days)


def _sound_store(path: Path) -> NodeStore:
    """A damaged database is set aside. One that is only locked, or of a later release, stays."""
    if path.exists():
        try:
            with closing(sqlite3.connect(path)) as database:
                is_sound = database.execute("PRAGMA quick_check").fetchone() == ("ok",)
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot open {path}: {error}") from None
        except sqlite3.DatabaseError:
            is_sound = False
        if not is_sound:
            for ending in ("-wal", "-shm", ""):
                _set_aside(path.with_name(path.name + ending))
    return NodeStore(path)


def _set_aside(path: Path) -> None:
    if path.exists():
        aside = path.rename(path.with_name(f"damaged-{int(time.time())}-{path.name}"))
        log.warning("%s is damaged, and is kept as %s", path, aside.name)


def _needs_record(recovery: Recovery) -> bool:
    """Whether the node lacks a seal without registers, as in protocol version 1. Only its block shows it unaltered."""
    start = 0
    while seals := recovery.fetch(start, NO_END):
        if any(recovery.as_sent(seal) is None for seal in recovery.unknown(seals)):
            return True
        start = seals[-1].slot + 1
    return False


def _seals_in_record(config: Config, given: Path | None) -> dict[bytes, ArchivedSeal]:
    """The record needs no audit: nobody else can prove a round key from which the seed derives the blindings."""
    record, key = given or config.data / "record", load_key(config.key_file)
    if not given:
        log.info("fetching the record, for seals of protocol version 1")
        try:
            _ask_any(config.gateways, lambda gateway: gateway.download_record(record))
        except (Refused, Unreachable) as error:
            log.warning("%s; give a record with --record", error)
            return {}
    try:
        with record.open("rb") as file:
            genesis = read_genesis(file)
            if genesis.hash != Genesis.load(config.genesis_file).hash:
                raise InputError(f"{record} is another community's record")
            own = (tx for block in read_blocks(file) for tx in block.txs if key.public_key in tx)
            return {seal.digest: seal for tx in own for seal in _seals_in(tx, genesis.chain_id, key.address)}
    finally:
        if not given:
            record.unlink()


def _seals_in(tx: bytes, chain_id: str, address: str) -> list[ArchivedSeal]:
    try:
        decoded, kind = decode_tx(tx), f"/{MsgSeal.DESCRIPTOR.full_name}"
        sent = [parse(MsgSeal, packed.value) for packed in decoded.messages if packed.type_url == kind]
    except Refused:
        return []
    return [
        ArchivedSeal(
            slot=seal.slot,
            commitments=[channel.commitment for channel in seal.channels],
            round_keys=[channel.round_key for channel in seal.channels],
            digest=commitments_hash(channel.commitment for channel in seal.channels),
            estimated=seal.estimated,
            partial=seal.partial,
        )
        for seal in sent
        if decoded.signer == address and _has_key_proofs(seal, Origin(chain_id, seal.slot, address))
    ]


def _has_key_proofs(seal: MsgSeal, origin: Origin) -> bool:
    """Each names its commitment, and takes the round's secret to make."""
    return len(seal.channels) == len(CHANNELS) and all(
        KeyClaim(
            origin=origin, channel=name, commitment=sent.commitment, round_key=sent.round_key, proof=sent.key_proof
        ).holds()
        for name, sent in zip(CHANNELS, seal.channels, strict=True)
    )


def _copy_readings(gateway: Gateway, address: str, store: NodeStore) -> int:
    """For a community without seals. They are the gateway's word, and serve only the member's own pages."""
    found = 0
    for page in reading_pages(gateway, address):
        with store.transaction():
            for sent in page:
                if not store.readings(sent.slot, sent.slot + 1):
                    store.replace_reading(Reading(sent.slot, *energy_of(sent), sent.estimated), queued=True)
                    found += 1
    return found


def _in_turn(config: Config, recovery: Recovery, work: Callable[[], T]) -> T:
    for _ in config.gateways[1:]:
        try:
            return work()
        except (Refused, Unreachable, CheckFailed):
            recovery.link.rotate()
    return work()


def _ask_any(urls: Sequence[str], ask: Callable[[Gateway], T]) -> T:
    for url in urls[:-1]:
        try:
            return _ask_any([url], ask)
        except (Refused, Unreachable) as error:
            log.warning("%s", error)
    with closing(Gateway(check_url(urls[-1]))) as gateway:
        return ask(gateway)
