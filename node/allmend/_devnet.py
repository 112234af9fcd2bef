"""A community on a real chain on this machine, steered by a script."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from pathlib import Path

from allmend._arguments import Day, File, optional_path, require_whole, to_day
from allmend._periods import Period, proved_period, tallies_of
from allmend._periods import Tally as TallyView
from allmend._readings import Readings, require_same_clock
from allmend_apps.calendar import SLOT_SECONDS, Calendar, day_date
from allmend_apps.charter import Charter
from allmend_apps.reading import Reading
from allmend_apps.tariffs.patience import DEFAULT, SHORTEST_WINDOWS
from allmend_apps.tariffs.state_pb2 import PeriodList, PeriodReport, Tally, TallyList
from allmend_chain.errors import InputError
from allmend_chain.limits import MAX_VALIDATORS
from allmend_node.admin.founding import draft_charter
from allmend_node.billing.plan import Plan
from allmend_node.billing.rows import TallyRow
from allmend_node.billing.tariff_file import load_plan
from allmend_node.common.console import print_notes
from allmend_node.common.times import format_slot
from allmend_node.devnet import network
from allmend_node.devnet.fleet import WINDOW_MS_PER_METER, Fleet, Household
from allmend_node.meter_node.agent.vault import Vault

_SHORTEST_DEFAULT_WINDOW_MS = 20_000


class Devnet:
    """A running community, from `devnet`. Its meters act only during `run` and `close_period`."""

    def __init__(self, fleet: Fleet, plan: Plan) -> None:
        self._fleet, self._plan, self._gateway = fleet, plan, fleet.devnet.gateway
        self._charter = Charter.of(fleet.devnet.genesis)
        self._calendar = Calendar(self._charter.zone)
        self._homes = {home.name: home for home in fleet.households}

    @property
    def addresses(self) -> dict[str, str]:
        """Each meter's pseudonym on the chain."""
        return {home.name: home.key.address for home in self._fleet.households}

    @property
    def url(self) -> str:
        """A gateway, with the REST API and the public pages."""
        return self._gateway.url

    def feed(self, readings: Readings) -> None:
        """Give the meters their readings, those that are offline too. If one is refused, none is stored."""
        require_same_clock(readings, self._plan.zone)
        fed = [(self._home(meter), list(curve)) for meter, curve in readings.curves.items()]
        for home, own in fed:
            for reading in own:
                if fault := self._fault(home, reading):
                    raise InputError(f"{home.name}, {format_slot(reading.slot, self._calendar)}: {fault}")
        if days := {self._calendar.day_of(reading.slot) for _, own in fed for reading in own}:
            self._plan.require_prices(self._calendar, range(min(days), max(days) + 1))
        for home, own in fed:
            home.feed(own)

    def take_offline(self, meter: str) -> None:
        """It sends nothing, and keeps what it is fed. The rounds wait for it until their period is closed."""
        self._home(meter).online = False

    def bring_online(self, meter: str) -> None:
        self._home(meter).online = True

    def run(self) -> None:
        """Until the meters that are online have sent all they have, their rounds end or wait, and bills are proved."""
        self._fleet.catch_up()
        self._fleet.prove_bills()

    def close_period(self, last_day: Day) -> Period:
        """Run the rounds, close the period as the admin, and have the meters that are online prove their bills.

        A quarter-hour that a meter was not fed is a gap on its bill.
        """
        period = self._period(self._fleet.close_period(to_day(last_day) + 1))
        print_notes(period.notes)
        return period

    def period(self, last_day: Day) -> Period:
        """A closed period as it stands now."""
        period_end = to_day(last_day) + 1
        if period_end not in [each.period_end for each in self._gateway.query("/periods", PeriodList).periods]:
            raise InputError(f"no closed period has the last day {last_day}")
        return self._period(self._gateway.query(f"/periods/{period_end}", PeriodReport))

    def tallies(self, day: Day) -> tuple[TallyView, ...]:
        """A day's tallies as they stand. One that is `provisional` covers only the `meters` that voted early."""
        slots = self._calendar.slots(to_day(day), to_day(day) + 1)
        found = self._gateway.query("/tallies", TallyList, start=slots.start, end=slots.stop, provisional=True).tallies
        summed = [tally for tally in found if not tally.void]
        views = tallies_of(TallyRow.with_totals(summed), self._calendar)
        return tuple(replace(view, provisional=tally.provisional) for view, tally in zip(views, summed, strict=True))

    def save_record(self, path: File) -> Path:
        """Write all blocks so far, for `audit`."""
        self._gateway.download_record(Path(path))
        return Path(path)

    def _period(self, report: PeriodReport) -> Period:
        slots = self._calendar.slots(report.period.first_day, report.period.period_end)
        return proved_period(report, self._tallies(slots), self._calendar, self._charter.currency, self.addresses)

    def _tallies(self, slots: range) -> Iterator[Tally]:
        start = slots.start
        while page := self._gateway.query("/tallies", TallyList, start=start, end=slots.stop).tallies:
            yield from page
            start = page[-1].slot + SLOT_SECONDS

    def _home(self, meter: str) -> Household:
        if meter not in self._homes:
            raise InputError(f"this devnet has no meter {meter!r}")
        return self._homes[meter]

    def _fault(self, home: Household, reading: Reading) -> str | None:
        """Why this reading would not reach the meter's bill."""
        stored = home.store.readings(reading.slot, reading.slot + 1)
        if reading.is_gap or stored == [reading]:
            return None
        if self._calendar.day_of(reading.slot) < self._charter.first_day:
            return f"the community starts on {day_date(self._charter.first_day)}; cut the readings with `between`"
        if reading.slot + SLOT_SECONDS > time.time():
            return "this quarter-hour has not ended"
        if max(reading.import_wh or 0, reading.export_wh or 0) >> self._charter.reading_bits:
            return f"the reading does not fit the community's {self._charter.reading_bits} `reading_bits`"
        if stored and not stored[0].is_gap:
            return "the meter was fed another reading for it"
        if Vault(home.store).is_opened(reading.slot):
            return "the meter has proved its bill for that day"
        return None


@contextmanager
def devnet(
    meters: Sequence[str],
    first_day: Day,
    *,
    zone: str | None = None,
    tariff: File | None = None,
    validators: int = 1,
    window_seconds: int | None = None,
    reading_bits: int = Charter.reading_bits,
    producers: Sequence[str] | None = None,
) -> Iterator[Devnet]:
    """Start validators on loopback, with these meters enrolled from `first_day`. On leaving, all of it is deleted.

    A round's first window lasts `window_seconds`: by default 4 for each meter, and 20 at least. If `producers` names
    the meters that can export, some of those that are online then vote early, which gives a provisional tally.
    """
    if isinstance(meters, str) or len(set(meters)) < max(len(meters), Charter.min_meters):
        raise InputError(f"a private total needs a list of {Charter.min_meters} or more meters, each named once")
    if isinstance(producers, str) or not set(producers or ()) <= set(meters):
        raise InputError("`producers` must be a list of some of the meters")
    require_whole("validators", validators, 1, MAX_VALIDATORS)
    if window_seconds is not None:
        require_whole("window_seconds", window_seconds, 1, 3600)
    plan = load_plan(optional_path(tariff), zone)
    if zone not in (None, plan.zone):
        raise InputError(f"`zone` is {zone}, and {tariff} is for {plan.zone}")
    print_notes(plan.notes)
    usual_window_ms = max(_SHORTEST_DEFAULT_WINDOW_MS, WINDOW_MS_PER_METER * len(meters))
    window_ms = 1000 * window_seconds if window_seconds else usual_window_ms
    patience = copy(DEFAULT)
    # A script that closes a period cannot wait a day for the ballot of a meter that it took offline.
    patience.ballot_ms = SHORTEST_WINDOWS * window_ms
    charter = replace(
        draft_charter("Devnet", plan, day_date(to_day(first_day)), ("tariffs",), None),
        reading_bits=reading_bits,
        window_ms=window_ms,
        min_period_days=1,
        messages_per_hour=1_000_000,
        patience=patience,
    )
    with (
        tempfile.TemporaryDirectory(prefix="allmend-devnet-") as folder,
        network.Devnet.create(Path(folder), charter, validators) as validating,
        Fleet(validating, meters) as fleet,
    ):
        fleet.enrol(Calendar(charter.zone).first_slot(charter.first_day), producers)
        yield Devnet(fleet, plan)
