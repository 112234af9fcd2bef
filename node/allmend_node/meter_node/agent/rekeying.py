"""Gives new round keys to adopted seals that still wait, so that they can vote and be counted."""

import json
import math
import time
from collections.abc import Iterable

from allmend_apps import codes
from allmend_apps.tariffs import proofs
from allmend_apps.tariffs.crypto.group import random_scalars
from allmend_apps.tariffs.crypto.transcript import Origin
from allmend_apps.tariffs.messages_pb2 import MsgRekey
from allmend_chain.errors import Refused
from allmend_chain.limits import MAX_MESSAGES
from allmend_node.meter_node.agent.sender import Parcel
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.agent.vault import Vault

_NOTE = "slots to rekey"
_RETRY_SECONDS = 60


class Rekeying:
    def __init__(self, store: NodeStore, chain_id: str, address: str) -> None:
        self._store, self._chain_id, self._address = store, chain_id, address
        self._slots: set[int] = set(json.loads(store.note(_NOTE) or "[]"))
        self._not_before = -math.inf

    def add(self, slots: Iterable[int]) -> None:
        self._save(self._slots | set(slots))

    def parcel(self) -> Parcel | None:
        """The new secrets are on disk when this returns."""
        if not self._slots or time.monotonic() < self._not_before:
            return None
        slots, vault = sorted(self._slots)[:MAX_MESSAGES], Vault(self._store)
        messages = []
        for slot in slots:
            origin = Origin(self._chain_id, slot, self._address)
            channels = proofs.sealed_channels(origin, vault.rekey(slot), random_scalars())
            messages.append(MsgRekey(slot=slot, channels=channels))

        def refused(index: int, refusal: Refused) -> None:
            if refusal.code.number not in (codes.WRONG_PHASE.number, codes.CONFLICT.number):
                self._not_before = time.monotonic() + _RETRY_SECONDS
                raise refusal
            self._save(self._slots - {slots[index]})

        return Parcel(messages, refused, lambda: self._save(self._slots - set(slots)))

    def _save(self, slots: set[int]) -> None:
        if slots != self._slots:
            self._store.set_note(_NOTE, json.dumps(sorted(slots)))
            self._slots = slots
