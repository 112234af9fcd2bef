"""What every task of the admin needs: the folder, the members, a gateway, and the key when something is signed."""

import time
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Self

from google.protobuf.message import Message

from allmend_apps.calendar import Calendar
from allmend_apps.charter import Charter
from allmend_apps.registry.state_pb2 import CommunityReport, Meter, MeterList
from allmend_chain.client import Gateway
from allmend_chain.errors import AllmendError, InputError, Unreachable
from allmend_chain.genesis import Genesis
from allmend_chain.keys import Key
from allmend_chain.limits import MAX_PAGE
from allmend_chain.state_pb2 import Authority
from allmend_node.admin.home import AdminHome
from allmend_node.admin.newcomers import arrivals, name_arrivals
from allmend_node.common.gateways import load_gateways
from allmend_node.common.passphrase import PassphraseSource

# A result, made of what JSON can hold.
View = dict[str, object]


class Office:
    """Serves one task: it keeps the gateway and the calendar that it found first."""

    def __init__(self, folder: Path, passphrase: Callable[[], str] | None = None, gateways: Sequence[str] = ()) -> None:
        self.home = AdminHome(folder)
        self.home.community_id()
        urls = (gateways or load_gateways(self.home.settings_file)) if self.home.has_chain else ()
        self._gateways = [Gateway(url, timeout=30) for url in urls]
        self._passphrase = passphrase or PassphraseSource().existing
        self.members = self.home.members()
        self.clock: Callable[[], float] = time.time

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.members.close()
        for gateway in self._gateways:
            gateway.close()

    @cached_property
    def genesis(self) -> Genesis:
        return self.home.genesis()

    @cached_property
    def charter(self) -> Charter:
        return Charter.of(self.genesis)

    @property
    def gateways(self) -> Sequence[Gateway]:
        return self._gateways

    @cached_property
    def gateway(self) -> Gateway:
        """The first that follows this chain and is up to date."""
        genesis_hash = self.genesis.hash
        if not self._gateways:
            raise InputError(f"no gateway is known: add one to {self.home.settings_file}, or give --gateway")
        faults = []
        for gateway in self._gateways:
            if (fault := gateway_fault(gateway, genesis_hash)) is None:
                return gateway
            faults.append(fault)
        raise Unreachable("; ".join(faults))

    @cached_property
    def key(self) -> Key:
        return self.home.unlock(self._passphrase())

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.community().zone) if self.home.has_chain else self.home.local_calendar()

    def community(self) -> CommunityReport:
        return self.gateway.query("/community", CommunityReport)

    def authority(self) -> Authority:
        return self.gateway.query("/admin", Authority)

    def now(self) -> int:
        """For what is shown. The demo's present lies in the past."""
        return int(self.clock())

    def today(self) -> int:
        return self.calendar.day_of(int(time.time()))

    def require_app(self, app: str) -> None:
        if app not in self.charter.apps:
            raise InputError(f"this needs the app {app!r}, and the community has only: {', '.join(self.charter.apps)}")

    def admin_key(self) -> Key:
        if (admin := self.authority().admin) != self.home.keystore.public():
            raise InputError(f"the key in {self.home.path} does not have the admin role: {admin} has it")
        return self.key

    def send(self, *messages: Message) -> int:
        """One transaction as the admin, all or nothing. Returns the height of its block."""
        return self.gateway.submit(self.admin_key(), self.genesis.chain_id, messages).height

    def meters(self) -> dict[str, Meter]:
        """Those that have joined since the last look get their members' names."""
        found: dict[str, Meter] = {}
        while True:
            page = self.gateway.query("/meters", MeterList, after=max(found, default="")).meters
            found |= {meter.address: meter for meter in page}
            if len(page) < MAX_PAGE:
                break
        if arrivals(self.members, found):
            name_arrivals(self.members, found, self.calendar)
        return found

    def find_meter(self, who: str, preferred: Callable[[Meter], object] = lambda meter: not meter.retired) -> Meter:
        """By address or serial, or by its member's number or name. Of several, the one that is `preferred`."""
        meters = self.meters()
        if who in meters:
            return meters[who]
        named = [
            meters[address]
            for address, (member, meter) in self.members.by_address().items()
            if address in meters and (member.is_called(who) or meter in member.meters_called(who))
        ]
        if not named:
            raise InputError(f"no enrolled meter has the address, serial or member {who!r}")
        fitting = [meter for meter in named if preferred(meter)] or named
        if len(fitting) > 1:
            choices = " or ".join(f"{meter.address} for {self.label(meter.address)}" for meter in fitting)
            raise InputError(f"{who!r} fits several meters: use {choices}")
        return fitting[0]

    def label(self, address: str) -> str:
        """How a message names a meter."""
        member, meter = self.members.by_address().get(address, (None, None))
        return f"{meter.serial} ({member.person.name})" if member and meter else address


def gateway_fault(gateway: Gateway, genesis_hash: str) -> str | None:
    """Why a gateway cannot speak for that chain, if it cannot."""
    try:
        status = gateway.status()
    except AllmendError as error:
        return str(error)
    if status.genesis_hash != genesis_hash:
        return f"{gateway.url} follows another chain"
    return f"{gateway.url} is still catching up" if status.catching_up or not status.height else None
