"""The real agent on a chain in this process. The test moves the time, and decides what the gateways say."""

import re
import time

from cosmpy.protos.tendermint.types.types_pb2 import Header

from allmend_apps.reading import Reading
from allmend_chain.client import Gateway
from allmend_chain.codes import NOT_FOUND
from allmend_chain.errors import Refused
from allmend_chain.light import LightClient
from allmend_chain.modules.accounts import ACCOUNTS
from allmend_chain.modules.clock import CLOCK
from allmend_chain.state import Entries
from allmend_chain.state_pb2 import Receipt
from allmend_chain.tx import decode_tx, tx_hash
from allmend_node.meter_node.agent.agent import Agent
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.agent.vault import Vault


class LocalGateway(Gateway):
    """Honest, unless `instead` holds a function for a request. That is given the honest way to answer."""

    def __init__(self, url, node):
        self.url, self.node, self.local = url, node, node.local

    def _answer(self, request, honest):
        self.node.requests.append((self.url, request))
        return self.node.instead[request](honest) if request in self.node.instead else honest()

    def query(self, path, kind, **parameters):
        """A request is named by the last word of its path."""

        def honest():
            for module in self.local.ledger.machine.modules:
                for route, query in module.queries.items():
                    if found := re.fullmatch(re.sub("{[a-z_]+}", "([^/]+)", route), path):
                        parts = [int(part) if part.isdigit() else part for part in found.groups()]
                        return query(self.local.state, *parts, **parameters)
            raise Refused(NOT_FOUND, path)

        return self._answer(path.replace(f"s/{self.node.address}", "").split("/")[-1], honest)

    def account(self, address):
        account = ACCOUNTS.require(self.local.state, address)
        return self._answer("account", lambda: (account.number, account.sequence))

    def proof(self, keys):
        """What the light client makes of a proof: entries, and the header that they are proved against."""
        state, signed = self.local.state, Header()
        signed.time.FromMilliseconds(CLOCK.require(state).time_ms)
        entries = {key: value for key in keys if (value := state.get(key)) is not None}
        return self._answer("proof", lambda: (Entries(entries), signed))

    def broadcast(self, tx):
        def honest():
            (result,) = self.local.block(tx)
            return Receipt(code=result.code, log=result.log)

        self.node.sent.append([packed.type_url.rpartition(".Msg")[2] for packed in decode_tx(tx).messages])
        return self._answer("broadcast", honest)

    def receipt(self, tx):
        receipt = self.local.state.receipt(tx_hash(tx))
        return self._answer("receipt", lambda: receipt if receipt and not receipt.code else None)


class LocalAgent:
    """The chain's first meter, with two gateways. Signatures on headers are left to the light client's tests."""

    def __init__(self, local, monkeypatch, key=None):
        self.local, self.key = local, key or local.meters[0]
        self.address = self.key.address
        self.instead, self.requests, self.sent = {}, [], []
        # Seconds by which the host's clock is ahead.
        self.skew = 0
        monkeypatch.setattr(time, "monotonic", lambda: local.time)
        monkeypatch.setattr(time, "time", lambda: local.time + self.skew)
        monkeypatch.setattr(LightClient, "verify", lambda self, proof, fetch: proof)
        self.store = NodeStore(local.folder / "node.sqlite", durable=False)
        self.vault = Vault(self.store)
        self.restart()

    def restart(self):
        self.agent = Agent(self.key, self.local.genesis, self.store, [LocalGateway(url, self) for url in "AB"])

    @property
    def problem(self):
        return self.agent.status.problem or ""

    def read(self, slots, wh=100):
        """Store readings, or gaps if `wh` is None."""
        for slot in slots:
            self.store.add_reading(Reading(slot, wh, wh and 0))

    def run(self, seconds=1):
        """A step a second. Returns the kinds of the messages in each broadcast; `requests` holds this run's."""
        self.requests, self.sent = [], []
        for _ in range(seconds):
            self.agent.step()
            self.local.time += 1
        return self.sent

    def look(self, seconds=1):
        self.agent.wake()
        return self.run(seconds)

    def asked(self, request):
        """The gateways that got this request in the last run, in order."""
        return "".join(url for url, made in self.requests if made == request)

    def fail(self, request, error):
        def fail(honest):
            raise error

        self.instead[request] = fail

    def alter(self, request, change):
        """Let `change` edit each honest answer."""

        def altered(honest):
            answer = honest()
            change(answer)
            return answer

        self.instead[request] = altered

    def refuse(self, code):
        """Have the first message of each transaction refused."""
        self.instead["broadcast"] = lambda honest: Receipt(code=code.number, log="refused: made up (message 0)")
