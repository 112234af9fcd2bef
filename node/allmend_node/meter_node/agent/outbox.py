"""Turns stored readings into messages, and keeps each until the chain has it."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from google.protobuf.message import Message

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.charter import Charter
from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_apps.reading import Reading
from allmend_apps.registry.state_pb2 import Meter
from allmend_apps.tariffs import proofs
from allmend_apps.tariffs.crypto.group import random_scalars
from allmend_apps.tariffs.crypto.transcript import Origin
from allmend_apps.tariffs.messages_pb2 import MsgSeal, MsgSkip
from allmend_chain.state import NO_END
from allmend_node.meter_node.agent.recovery import Recovery
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.agent.vault import Vault

KINDS: dict[str, type[Message]] = {"seal": MsgSeal, "skip": MsgSkip, "reading": MsgReading}
# After that many refusals a message no longer counts as backlog. It is still tried, ever more rarely.
GIVEN_UP = 4
_FIRST_RETRY_SECONDS = 30
_LONGEST_RETRY_SECONDS = 7 * 86_400
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Item:
    slot: int
    kind: str
    message: Message


class Outbox:
    def __init__(
        self, store: NodeStore, charter: Charter, chain_id: str, address: str, recovery: Recovery | None = None
    ) -> None:
        self._store = store
        self._recovery = recovery
        self._vault = recovery.vault if recovery else Vault(store)
        self._charter = charter
        self._chain_id = chain_id
        self._address = address

    def take(self, meter: Meter, slots: int, now: float) -> list[Item]:
        """The messages that are due, for up to that many slots. Their secrets are on disk when this returns."""
        ended = f"{_active(meter)} AND slot <= ?1 - {SLOT_SECONDS}"
        # A host clock that was far ahead must not put a message off for ever.
        due = f"{ended} AND (not_before <= ?1 OR not_before > ?1 + {_LONGEST_RETRY_SECONDS})"
        waiting = len(self._store.rows(f"SELECT DISTINCT slot FROM outbox WHERE {due} LIMIT ?2", now, slots))
        readings = self._store.select_readings(f"NOT queued AND {ended} ORDER BY slot LIMIT ?2", now, slots - waiting)
        for reading in readings:
            with self._store.transaction() as db:
                rows = [(reading.slot, kind, message.SerializeToString()) for kind, message in self._messages(reading)]
                db.executemany("INSERT OR IGNORE INTO outbox (slot, kind, message) VALUES (?, ?, ?)", rows)
                # Unless a reading has just filled this gap.
                db.execute(
                    "UPDATE readings SET queued = 1 WHERE slot = ? AND import_wh IS ? AND export_wh IS ?",
                    (reading.slot, reading.import_wh, reading.export_wh),
                )
        first = f"SELECT DISTINCT slot FROM outbox WHERE {due} ORDER BY slot LIMIT ?2"
        query = f"SELECT slot, kind, message FROM outbox WHERE {due} AND slot IN ({first}) ORDER BY slot, kind"
        return [
            Item(slot, kind, KINDS[kind].FromString(data)) for slot, kind, data in self._store.rows(query, now, slots)
        ]

    def delivered(self, items: Sequence[Item]) -> None:
        with self._store.transaction() as db:
            db.executemany("DELETE FROM outbox WHERE slot = ? AND kind = ?", [(item.slot, item.kind) for item in items])

    def refused(self, item: Item, reason: str, now: float) -> None:
        self._store.rows(
            "UPDATE outbox SET refusal = ?, not_before = ? + min(? << min(attempts, 20), ?), attempts = attempts + 1"
            " WHERE slot = ? AND kind = ?",
            *(reason, now, _FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS, item.slot, item.kind),
        )

    def send_again(self, slot: int) -> None:
        """For a seal that a gateway confirmed, and that the chain does not have."""
        self._store.rows("UPDATE readings SET queued = 0 WHERE slot = ?", slot)

    def backlog(self, meter: Meter | None, first_slot: int = 0, end_slot: int = NO_END) -> int:
        """How many slots still have something to send."""
        within = f"slot >= ?1 AND slot < ?2 AND {_active(meter) if meter else 'true'}"
        unqueued = f"SELECT slot FROM readings INDEXED BY unqueued WHERE NOT queued AND {within}"
        queued = f"SELECT slot FROM outbox WHERE attempts < {GIVEN_UP} AND {within}"
        return int(self._store.rows(f"SELECT count(*) FROM ({unqueued} UNION {queued})", first_slot, end_slot)[0][0])

    def slots(self) -> set[int]:
        return {slot for (slot,) in self._store.rows("SELECT slot FROM outbox")}

    def _messages(self, reading: Reading) -> Iterator[tuple[str, Message]]:
        slot, bits = reading.slot, self._charter.reading_bits
        usable = not reading.is_gap
        if max(reading.import_wh or 0, reading.export_wh or 0) >> bits:
            log.error("slot %d stays a gap on the chain: its reading does not fit this community's %d bits", slot, bits)
            usable = False
        if usable and self._charter.in_clear:
            energy = {"import_wh": reading.import_wh, "export_wh": reading.export_wh}
            yield "reading", MsgReading(slot=slot, estimated=reading.estimated, **energy)
        if "tariffs" not in self._charter.apps:
            return
        if self._vault.is_opened(slot):
            log.warning("slot %d came after the bill for its period; the admin can book a correction", slot)
        elif usable:
            origin = Origin(self._chain_id, slot, self._address)
            secrets = self._vault.draw(reading)
            channels, proof = proofs.seal(origin, bits, secrets, random_scalars())
            registers = self._recovery.registers_for(slot, secrets) if self._recovery else b""
            flags = {"estimated": reading.estimated, "partial": reading.is_partial}
            yield "seal", MsgSeal(slot=slot, channels=channels, range_proof=proof, registers=registers, **flags)
        else:
            yield "skip", MsgSkip(slot=slot)


def _active(meter: Meter) -> str:
    """An SQL condition. Readings from other times stay here, in case the admin moves a date."""
    spans = [f"slot >= {span.first_slot:d} AND slot < {span.end_slot or NO_END:d}" for span in meter.spans[-200:]]
    return f"({' OR '.join(spans) or 'false'})"
