"""The secrets behind each seal, and the record of what was revealed with them."""

from collections.abc import Callable, Collection
from itertools import islice

from allmend_apps.reading import Reading
from allmend_apps.tariffs.accounts import commitments_hash
from allmend_apps.tariffs.crypto.group import G, decode_scalars, encode_scalars, random_scalars
from allmend_apps.tariffs.proofs import CHANNELS, Secret
from allmend_chain.errors import CheckFailed
from allmend_node.meter_node.agent.seed import Seed
from allmend_node.meter_node.agent.store import NodeStore

Secrets = tuple[Secret, Secret]
_SELECT = "SELECT slot, import_wh, export_wh, blindings, round_secrets FROM secrets JOIN readings USING (slot)"


class Vault:
    """An erased round secret reads as 0."""

    def __init__(self, store: NodeStore, seed: Seed | None = None) -> None:
        """Without a seed, new blindings are random, and no phrase gives them back."""
        self._store = store
        self._seed = seed

    def draw(self, reading: Reading) -> Secrets:
        """The slot's secrets: those it has, and fresh ones for those it lacks."""
        round_secrets, blindings = (list(islice(random_scalars(), len(CHANNELS))) for _ in range(2))
        if self._seed:
            pairs = zip(CHANNELS, round_secrets, strict=True)
            blindings = [self._seed.blinding(reading.slot, name, (secret * G).encode()) for name, secret in pairs]
        self._store.rows(
            "INSERT INTO secrets (slot, blindings, round_secrets) VALUES (?, ?, ?)"
            " ON CONFLICT (slot) DO UPDATE SET round_secrets = coalesce(round_secrets, excluded.round_secrets)",
            *(reading.slot, encode_scalars(blindings), encode_scalars(round_secrets)),
        )
        return self.between(reading.slot, reading.slot + 1)[reading.slot]

    def adopt(self, reading: Reading, secrets: Secrets) -> None:
        """Take over a seal that the chain has, in place of whatever this node holds for its slot."""
        with self._store.transaction() as db:
            self._store.replace_reading(reading, queued=True)
            db.execute(
                "INSERT INTO secrets (slot, blindings) VALUES (?, ?)"
                " ON CONFLICT (slot) DO UPDATE SET blindings = excluded.blindings",
                (reading.slot, encode_scalars(secret.blinding for secret in secrets)),
            )
            db.execute("DELETE FROM outbox WHERE slot = ?", (reading.slot,))
            self.settle(reading.slot)

    def rekey(self, slot: int) -> Secrets:
        """A sealed slot's secrets, with new round secrets if it has none. Its blindings stay."""
        fresh = encode_scalars(islice(random_scalars(), len(CHANNELS)))
        self._store.rows("UPDATE secrets SET round_secrets = coalesce(round_secrets, ?) WHERE slot = ?", fresh, slot)
        return self.between(slot, slot + 1)[slot]

    def between(self, first_slot: int, end_slot: int) -> dict[int, Secrets]:
        found = {}
        for slot, *energy, blindings, keys in self._store.rows(
            f"{_SELECT} WHERE slot >= ? AND slot < ?", first_slot, end_slot
        ):
            parts = zip(energy, decode_scalars(blindings, 2), decode_scalars(keys or bytes(64), 2), strict=True)
            imported, exported = (Secret(value or 0, blinding, key) for value, blinding, key in parts)
            found[slot] = imported, exported
        return found

    def unsettled(self) -> list[int]:
        """The slots whose round may not be over."""
        return [slot for (slot,) in self._store.rows("SELECT slot FROM secrets WHERE round_secrets IS NOT NULL")]

    def settle(self, slot: int) -> None:
        """Erase a finished round's secrets. The blindings stay, for the bill."""
        with self._store.transaction() as db:
            db.execute("UPDATE secrets SET round_secrets = NULL WHERE slot = ?", (slot,))
            db.execute("DELETE FROM votes WHERE slot = ?", (slot,))

    def vote_once(self, slot: int, phase: int, roster: bytes, make: Callable[[], bytes]) -> bytes:
        """The one ballot, or the one recovery, of a slot. Two under one key would give its reading away."""
        with self._store.transaction() as db:
            query = "SELECT roster, message FROM votes WHERE slot = ? AND phase = ?"
            answered, message = db.execute(query, (slot, phase)).fetchone() or (roster, make())
            if answered != roster:
                raise CheckFailed(f"slot {slot} has another roster than the one that this meter has answered")
            db.execute("INSERT OR IGNORE INTO votes VALUES (?, ?, ?, ?)", (slot, phase, roster, message))
        return bytes(message)

    def is_opened(self, slot: int) -> bool:
        return bool(self._store.rows("SELECT 1 FROM opened WHERE first_slot <= ?1 AND ?1 < end_slot", slot))

    def open_once(self, first_slot: int, end_slot: int, slots: Collection[int]) -> None:
        """Note that the sum over `slots` is about to be revealed. Two sums that differ by a slot would give it away."""
        span = first_slot, end_slot
        with self._store.transaction() as db:
            if db.execute("SELECT 1 FROM opened WHERE end_slot > ? AND first_slot < ?", span).fetchone():
                before = db.execute("SELECT slot FROM secrets WHERE on_bill AND slot >= ? AND slot < ?", span)
                if {slot for (slot,) in before} != set(slots):
                    raise CheckFailed("the statement holds other slots than the one that this meter has opened")
                return
            db.executemany("UPDATE secrets SET on_bill = 1 WHERE slot = ?", [(slot,) for slot in slots])
            db.execute("INSERT INTO opened VALUES (?, ?)", span)
            db.execute("DELETE FROM outbox WHERE kind != 'reading' AND slot >= ? AND slot < ?", span)


def digest_of(secrets: Secrets) -> bytes:
    """As the chain keeps it of a seal."""
    return commitments_hash(secret.commitment.encode() for secret in secrets)
