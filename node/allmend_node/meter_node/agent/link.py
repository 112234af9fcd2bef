"""The node's way to the chain: several gateways, none of which it trusts."""

import json
import random
import time
from collections.abc import Iterable, Sequence

from allmend_chain.client import Gateway
from allmend_chain.errors import InputError
from allmend_chain.genesis import Genesis
from allmend_chain.light import LightClient, Trust
from allmend_chain.state import Entries
from allmend_chain.versions import PROTOCOL, protocol, require_known
from allmend_node.meter_node.agent.store import NodeStore


class Link:
    def __init__(self, gateways: Sequence[Gateway], genesis: Genesis, store: NodeStore, longest_pause: float) -> None:
        if not gateways:
            raise InputError("a meter needs the address of at least one gateway")
        self._gateways = list(gateways)
        self._store = store
        self._longest_pause = longest_pause
        self._failures = dict.fromkeys(gateways, 0)
        self._rests_until = dict.fromkeys(gateways, 0.0)
        self._light = LightClient(genesis.chain_id, self._stored_trust() or Trust.at_genesis(genesis.validators))
        # The latest signed time, less the monotonic clock when it was seen.
        self._signed_time_offset = -float("inf")

    @property
    def gateway(self) -> Gateway:
        return self._gateways[0]

    def healthy(self) -> list[Gateway]:
        """Those that are not resting after a failure, the current one first."""
        return [gateway for gateway in self._gateways if self._rests_until[gateway] <= time.monotonic()]

    def others(self) -> list[Gateway]:
        return [gateway for gateway in self.healthy() if gateway is not self.gateway]

    def pick(self) -> bool:
        """Make a healthy gateway the current one, if there is any."""
        healthy = self.healthy()
        while healthy and self.gateway is not healthy[0]:
            self.rotate()
        return bool(healthy)

    def rotate(self) -> None:
        self._gateways.append(self._gateways.pop(0))

    def worked(self) -> None:
        self._failures[self.gateway] = 0

    def failed(self, gateway: Gateway) -> None:
        self._failures[gateway] += 1
        pause = min(2.0 ** min(self._failures[gateway] - 1, 16), self._longest_pause)
        # Spread out, so that all meters do not come back in the same second.
        self._rests_until[gateway] = time.monotonic() + pause * random.uniform(0.5, 1)

    def proved(self, keys: Iterable[str]) -> Entries:
        """Entries of the state that the validators have signed. Raises CheckFailed on a false proof.

        Raises UnknownVersion, which ends the node, once they have signed a protocol version that this release lacks.
        """
        before = self._light.trust
        state, header = self._light.verify(self.gateway.proof([*keys, PROTOCOL.key()]), self.gateway.light_block)
        running = protocol(state)
        require_known(running.version, running.since_height)
        trust = self._light.trust
        if (trust.validators, trust.next_validators_hash) != (before.validators, before.next_validators_hash):
            validators = {key.hex(): power for key, power in trust.validators.items()}
            self._store.set_note("trust", json.dumps([trust.height, validators, trust.next_validators_hash.hex()]))
        offset = header.time.ToMilliseconds() / 1000 - time.monotonic()
        self._signed_time_offset = max(self._signed_time_offset, offset)
        return state

    def now(self) -> float:
        """Unix time. A host clock that is behind would make an old header look fresh, so signed time counts too."""
        return max(time.time(), self._signed_time_offset + time.monotonic())

    def _stored_trust(self) -> Trust | None:
        note = self._store.note("trust")
        if note is None:
            return None
        height, validators, following = json.loads(note)
        return Trust(height, {bytes.fromhex(key): power for key, power in validators.items()}, bytes.fromhex(following))
