"""Four households on a real chain, with readings small enough to work every figure out by hand.

At 21 / 6 cts from the grid and 16 / 9 in the community:

    slot            import  export  the sun covers  buy  sell
    3 June 23:30    25 kWh  20 kWh   80%            17   9
    3 June 23:45    10 kWh  20 kWh  100%            16   7.5
    the latest       5 kWh   4 kWh   80%            17   9
"""

import sqlite3
import time
from contextlib import ExitStack, closing, contextmanager

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.charter import APPS
from allmend_apps.prepaid.messages_pb2 import MsgTopUp
from allmend_apps.reading import Reading
from allmend_apps.registry.messages_pb2 import MsgResume, MsgSuspend
from allmend_apps.tariffs.tables import BILLS
from allmend_node.devnet.fleet import Fleet
from allmend_node.devnet.network import Devnet
from allmend_node.portal.admin.app import admin_pages
from allmend_node.portal.admin.desk import Premises
from allmend_node.portal.member.app import member_pages
from allmend_node.portal.roots import ADMIN, MEMBER, PUBLIC
from allmend_node.services.demo import admin_home_of, homes_of
from allmend_node.services.site import serving
from tests.support.community import DAY, SLOTS, charter

SCRIPT = "<script>alert(1)</script>"
PASSPHRASE = "a passphrase for tests"
# Import and export in Wh, for the three slots. The last household has fallen silent.
READINGS = {
    "anna": [(10_000, 0), (4000, 0), (3000, 0)],
    "roof": [(0, 20_000), (0, 20_000), (0, 4000)],
    SCRIPT: [(7000, 0), (5000, 0), (2000, 0)],
    "quiet": [(8000, 0), (1000, 0)],
}


class Village(ExitStack):
    def start(self, folder):
        self.devnet = self.enter_context(Devnet.create(folder, charter(name="<b>Test</b> village", apps=APPS), 1))
        self.fleet = self.enter_context(Fleet(self.devnet, list(READINGS)))
        self.address = {household.name: household.key.address for household in self.fleet.households}
        self.latest = (int(time.time() - 60) // SLOT_SECONDS - 1) * SLOT_SECONDS
        self._play()
        self.homes, self.admin_home = homes_of(self.fleet), admin_home_of(self.fleet, PASSPHRASE)
        self.public = self.devnet.gateway.url + PUBLIC
        self.member = self.enter_context(serving(MEMBER, member_pages(list(self.homes.values()))))
        self.admin = self.enter_context(serving(ADMIN, admin_pages(Premises(self.admin_home))))

    def _play(self):
        fleet, quiet = self.fleet, self.address["quiet"]
        fleet.enrol(SLOTS[-2])
        self.devnet.administer(
            [
                MsgTopUp(meter=self.address["anna"], amount=1_000_000),
                # So that the latest round does not wait for it.
                MsgSuspend(meter=quiet, slot=self.latest),
                MsgResume(meter=quiet, slot=self.latest + SLOT_SECONDS),
            ]
        )
        for household in fleet.households:
            slots = zip([*SLOTS[-2:], self.latest], READINGS[household.name], strict=False)
            household.feed(Reading(slot, *energy) for slot, energy in slots)
        fleet.run_rounds(SLOTS[-2:])
        fleet.run_rounds(range(self.latest, self.latest + SLOT_SECONDS, SLOT_SECONDS))
        fleet.close_period(DAY + 1)

    @contextmanager
    def forged_bill(self, name, forge):
        """The gateway lies about a household's first bill for a while. A bill is too large for the store's cache."""
        with closing(sqlite3.connect(self.devnet.homes[0].store_file, isolation_level=None, timeout=60)) as db:
            key, put = BILLS.key(self.address[name], DAY + 1, DAY), "UPDATE state SET value = ? WHERE key = ?"
            (true,) = db.execute("SELECT value FROM state WHERE key = ?", (key,)).fetchone()
            entry = BILLS.kind.FromString(true)
            forge(entry)
            db.execute(put, (entry.SerializeToString(), key))
            try:
                yield
            finally:
                db.execute(put, (true, key))
