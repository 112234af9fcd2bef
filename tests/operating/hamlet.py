"""An admin who began with files, on a chain in this process. Time passes only when someone sleeps or sends."""

import socket
import time
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from allmend_apps.calendar import day_date
from allmend_apps.registry.rules import METERS
from allmend_chain.light import LightClient
from allmend_node.admin import office as office_module
from allmend_node.admin.community import Community
from allmend_node.admin.home import AdminHome
from allmend_node.common import invitation
from allmend_node.meter_node import joining, node, recover
from allmend_node.meter_node.agent.agent import Agent
from allmend_node.meter_node.agent.key_file import load_key
from allmend_node.meter_node.agent.store import NodeStore
from tests.operating.rig import PASSPHRASE
from tests.support.community import CALENDAR, DAY
from tests.support.local_agent import LocalGateway

URL = "http://gateway.invalid"


class _Gateway(LocalGateway):
    def close(self):
        pass

    def genesis(self):
        return self.local.genesis

    def status(self):
        return SimpleNamespace(genesis_hash=self.local.genesis.hash, catching_up=False, height=1)


def date(day):
    """Counted from the chain's first."""
    return day_date(DAY + day).isoformat()


def write_readings(path, curves):
    """`curves` has, for each meter and slot, import and export."""
    rows = [
        f"{CALENDAR.local(slot).isoformat()},{meter},{imported},{exported}\n".replace("None", "")
        for meter, curve in curves.items()
        for slot, (imported, exported) in curve.items()
    ]
    Path(path).write_text("timestamp,meter,import_wh,export_wh\n" + "".join(rows))
    return path


class Hamlet(ExitStack):
    def __init__(self, local, run, monkeypatch, real_time=False):
        super().__init__()
        self.local, self.run, self.home = local, run, AdminHome(Path("admin"))
        self.address, self.instead, self.requests, self.sent = "", {}, [], []
        self.gateway = _Gateway(URL, self)
        self.nodes = {}
        for module in (office_module, invitation, joining, node, recover):
            monkeypatch.setattr(module, "Gateway", lambda *_, **__: self.gateway)
        monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("a gateway was not replaced"))
        monkeypatch.setattr(time, "time", lambda: local.time)
        if not real_time:
            monkeypatch.setattr(time, "monotonic", lambda: local.time)
            monkeypatch.setattr(time, "sleep", lambda _: setattr(local, "time", local.time + 1))
        monkeypatch.setattr(LightClient, "verify", lambda self, proof, fetch: proof)
        self.home.create_without_chain(Community(), local.admin, PASSPHRASE)
        self.home.add_chain(local.genesis, [], [URL])

    def admin(self, *words, expect=0):
        return self.run("admin", *words, expect=expect)

    def move_in(self, *rows, titles="meter,name,from,to,share,role"):
        lines = [row + "," * (titles.count(",") - row.count(",")) for row in rows]
        Path("members.csv").write_text("\n".join([titles, *lines]))
        self.admin("import", "members.csv")

    def invite(self, who, *flags):
        return self.admin("invite", who, *flags).json["invitation"]

    def join(self, name, line, expect=0):
        """In a folder from `node init`, so that no meter is looked for."""
        config = Path(name, "node.toml")
        if not config.exists():
            self.run("node", "init", "--config", config, "--factor", 1)
        return self.run("node", "join", line, "--config", config, expect=expect)

    def add_node(self, name, serial, day=0):
        self.join(name, self.invite(serial, "--at", date(day), "--no-produces"))
        store = self.enter_context(closing(NodeStore(Path(name, "node.sqlite"), durable=False)))
        self.nodes[name] = store, Agent(load_key(Path(name, "node.key")), self.local.genesis, store, [self.gateway])
        return store

    def step_nodes(self, times=8):
        for _ in range(times):
            self.local.time += 1
            for _, agent in self.nodes.values():
                agent.wake()
                agent.step()

    def upload(self, curves):
        self.admin("readings", "add", write_readings("readings.csv", curves), "--on-conflict", "last")

    def holdings(self, serial):
        """Each chain meter of that serial: its first and end day, whether it is from files, and its members."""
        self.admin("members")
        with self.home.members() as table:
            rows = [(one.person.name, row.address) for one in table.all() for row in one.meters_called(serial)]
        found = []
        for meter in METERS.values(self.local.state):
            span = meter.spans[0]
            days = [CALENDAR.day_of(slot) - DAY if slot else None for slot in (span.first_slot, span.end_slot)]
            if names := [name for name, address in rows if address == meter.address]:
                found.append((*days, "files" if meter.from_files else "node", " & ".join(names)))
        return sorted(found, key=lambda each: (each[0], each[1] is None))
