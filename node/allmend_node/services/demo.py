"""`allmend demo --serve`: opens the three sites on the demo's community, and lets its days go on."""

import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from allmend_apps.calendar import SLOT_SECONDS, Calendar
from allmend_apps.tariffs.state_pb2 import TallyList
from allmend_chain.client import Gateway
from allmend_chain.errors import InputError
from allmend_chain.files import write_file
from allmend_node.admin.home import AdminHome
from allmend_node.billing.members import MAX_TEXT, MemberMeter, Person
from allmend_node.devnet.demo import Demo
from allmend_node.devnet.fleet import Fleet
from allmend_node.portal.admin.app import admin_pages
from allmend_node.portal.admin.desk import Premises
from allmend_node.portal.member.account import Account
from allmend_node.portal.member.app import member_pages
from allmend_node.portal.member.home import Home
from allmend_node.portal.roots import ADMIN, MEMBER, PUBLIC
from allmend_node.readings.curves import Curve, slots_of
from allmend_node.readings.output import csv_text
from allmend_node.readings.synthetic import synthetic_curves
from allmend_node.services.site import serving

CODES_FILE = "access-codes.csv"
FURTHER_DAYS = 30
# The first night passes as fast as it can, up to 11:00.
HURRIED_SLOTS = 44
SECONDS_PER_SLOT = 15


def homes_of(fleet: Fleet) -> dict[str, Home]:
    """Each household by its name, with a new access code."""
    devnet, homes = fleet.devnet, {}
    for household in fleet.households:
        gateways = [Gateway(gateway.url) for gateway in devnet.gateways]
        account = Account(household.key.address, devnet.genesis, household.store, gateways)
        homes[household.name] = Home(household.store, secrets.token_urlsafe(12), account.calendar, account)
    return homes


def admin_home_of(fleet: Fleet, passphrase: str) -> AdminHome:
    """An admin's folder in which each household is a member."""
    devnet, home = fleet.devnet, AdminHome(fleet.devnet.folder / "admin")
    home.create(devnet.genesis, devnet.admin, passphrase, [], [gateway.url for gateway in devnet.gateways])
    with home.members() as table:
        for household in fleet.households:
            name = "".join(filter(str.isprintable, household.name))[:MAX_TEXT]
            table.set_meters(table.add(Person(name)), [MemberMeter(name, household.key.address)])
    return home


class Showcase:
    def __init__(self, demo: Demo, fleet: Fleet) -> None:
        self._demo, self._fleet = demo, fleet
        self._calendar = Calendar(fleet.households[0].agent.charter.zone)

    @contextmanager
    def opened(self, out: Path) -> Iterator[dict[str, str]]:
        """Gives the addresses, and what signs in at each."""
        homes, passphrase = homes_of(self._fleet), secrets.token_urlsafe(12)
        premises = Premises(admin_home_of(self._fleet, passphrase), now=self._now)
        codes, public = (
            {name: home.access_code for name, home in homes.items()},
            self._fleet.devnet.gateway.url + PUBLIC,
        )
        with ExitStack() as stack:
            write_file(out / CODES_FILE, csv_text([("meter", "access_code"), *codes.items()]), private=True)
            stack.callback((out / CODES_FILE).unlink, missing_ok=True)
            yield {
                "community": f"{public}/",
                "auditor": f"{public}/audit",
                "member": stack.enter_context(serving(MEMBER, member_pages(list(homes.values())))),
                "meter": next(iter(codes)),
                "access_code": next(iter(codes.values())),
                "access_codes": str(out / CODES_FILE),
                "admin": stack.enter_context(serving(ADMIN, admin_pages(premises))),
                "passphrase": passphrase,
            }

    def play_on(self) -> None:
        """Until it is interrupted. After the last reading the agents still answer, so a period can be closed."""
        curves, households = self._further_curves(), self._fleet.households
        for count, slot in enumerate(self._playable(slots_of(curves))):
            if count >= HURRIED_SLOTS:
                self._step_for(SECONDS_PER_SLOT)
            for household in households:
                household.feed([curves[household.name].at(slot)])
        while True:
            self._step_for(SECONDS_PER_SLOT)

    def _now(self) -> float:
        """The demo's present: the end of the last slot that has a tally."""
        return self._fleet.devnet.gateway.query("/tallies/latest", TallyList).tallies[0].slot + SLOT_SECONDS

    def _further_curves(self) -> Mapping[str, Curve]:
        demo = self._demo
        days = range(demo.days.stop, demo.days.stop + FURTHER_DAYS)
        return synthetic_curves(len(demo.curves), self._calendar, days) if demo.synthetic else demo.curves

    def _playable(self, known: range) -> Iterator[int]:
        """As far as there are readings and prices, and the slots have ended."""
        first = self._calendar.first_slot(self._demo.days.stop)
        for slot in range(first, min(known.stop, int(time.time()) - SLOT_SECONDS), SLOT_SECONDS):
            day = self._calendar.day_of(slot)
            try:
                self._demo.plan.require_prices(self._calendar, range(day, day + 1))
            except InputError:
                return
            yield slot

    def _step(self) -> bool:
        self._fleet.devnet.check_alive()
        return bool([True for household in self._fleet.households if household.agent.step()])

    def _step_for(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            if not self._step():
                time.sleep(0.1)


def describe(pages: Mapping[str, str]) -> str:
    return (
        "\nThe demo goes on, at a quarter-hour every {pace} seconds. Ctrl-C ends it.\n"
        "  Community  {community}\n"
        "  Auditor    {auditor}\n"
        "  Member     {member}  access code of {meter}: {access_code}  (all: {access_codes})\n"
        "  Admin      {admin}  passphrase: {passphrase}"
    ).format(**pages, pace=SECONDS_PER_SLOT)
