"""Plays a daily flexibility market on each day of a sidechain's record, one with a dispute, and takes a plant from
the vote to the claims. Everything runs on a throw-away Ethereum chain.

Unless it is given a record, it first makes one on a real sidechain, from your readings or a synthetic June. All
meters but the plant are added up into two, which leaves every total as it is and takes a fraction of the time.
"""

import argparse
import contextlib
import csv
import sys
from collections.abc import Mapping
from datetime import date
from pathlib import Path

from allmend_apps.calendar import DAY_SECONDS, Calendar, day_date, day_number
from allmend_apps.contracts.assets import AssetTerms
from allmend_apps.contracts.community import Community
from allmend_apps.contracts.connection import Call, Connection
from allmend_apps.contracts.markets import Statement, Terms
from allmend_apps.contracts.states import Support
from allmend_apps.contracts.values import format_kw
from allmend_apps.contracts.votes import Rules
from allmend_chain.errors import AllmendError, InputError
from allmend_node import cli
from allmend_node.audit import Audited
from allmend_node.billing.inputs import days_of
from allmend_node.commands._flags import positive
from allmend_node.commands._printing import print_result
from allmend_node.common.zones import DEFAULT_ZONE, zone_table
from allmend_node.ethereum.dev_chain import DevChain, dev_chain
from allmend_node.ethereum.settlement import audited_record, peak_statement, unpaid_revenue
from allmend_node.ethereum.views import View, market_row, revenue_row
from allmend_node.readings.curves import Curve
from allmend_node.readings.output import Cell, csv_text, write_whole
from allmend_node.readings.reader import read_files
from allmend_node.readings.synthetic import synthetic_curves

SHARES = {"ann": 500, "ben": 333, "cleo": 167}
CLAIM_PERIOD = 14 * DAY_SECONDS
FUNDS = "100000"
# How far above the upper limit the DSO puts the peak on the day of the dispute.
OVERSTATED_WATTS = 5_000
JUNE = range(day_number(date(2025, 6, 1)), day_number(date(2025, 7, 1)))
SYNTHETIC_METERS = 20
SYNTHETIC_PLANT = "house01"


class Scenario:
    def __init__(self, chain: DevChain) -> None:
        self.chain = chain
        keys = {name: chain.new_key() for name in ("treasurer", "dso", "player", "referee", "oracle", *SHARES)}
        self.address = {name: key.address for name, key in keys.items()}
        deployment = chain.deploy(keys["treasurer"], [self.address[name] for name in SHARES], Rules())
        self.by = {name: Community.attach(Connection(chain.url, key), deployment) for name, key in keys.items()}
        self.token = self.by["treasurer"].token
        for name in ("dso", "player", "oracle"):
            self.token.mint(self.address[name], self.token.parse(FUNDS))

    def found_plant(self, meter: str) -> int:
        manager, oracle = self.by["ann"].votes.manager, self.address["oracle"]
        terms = AssetTerms("Community PV", "", meter, oracle, CLAIM_PERIOD, 4 * CLAIM_PERIOD)
        (plant,) = self._decide(manager.encode("createAsset", terms))
        holders = [self.address[name] for name in SHARES]
        self._decide(manager.encode("distributeShares", plant, holders, list(SHARES.values())))
        return plant

    def play_markets(self, record: Audited, path: Path, days: range) -> list[View]:
        dso, player = self.by["dso"].markets, self.by["player"].markets
        periods = [(record.calendar.first_slot(day), record.calendar.first_slot(day + 1)) for day in days]
        statements = [peak_statement(record, *period) for period in periods]
        # With hindsight, so that each part of the curve comes up.
        peaks = sorted(statement.peak for statement in statements)
        limits = peaks[len(peaks) // 4], peaks[len(peaks) * 3 // 4]
        ids = [dso.open(self._terms(*period, *limits), record.genesis.hash) for period in periods]
        for market_id in ids:
            player.confirm(market_id)
        # A player disputes only where it has something to gain.
        paying = [each for each, statement in zip(ids, statements, strict=True) if statement.peak <= limits[1]]
        disputed = paying[len(paying) // 2]
        for market_id, period, statement in zip(ids, periods, statements, strict=True):
            self.chain.travel(period[1])
            if market_id == disputed:
                dso.settle(market_id, Statement(max(statement.peak, limits[1]) + OVERSTATED_WATTS))
                player.dispute(market_id, statement)
                with audited_record(path, record.genesis.hash) as own_audit:
                    self.by["referee"].markets.rule(market_id, peak_statement(own_audit, *period))
            else:
                dso.settle(market_id, statement)
                player.accept(market_id, statement.peak, pay=True)
        for name in ("dso", "player", "referee"):
            if dso.owed(self.address[name]):
                self.by[name].markets.withdraw()
        shown = {"lower_kw": format_kw(limits[0]), "upper_kw": format_kw(limits[1])}
        rows = [market_row(dso.get(market_id), self.token) for market_id in ids]
        return [
            {"day": str(day_date(day)), **shown, **{key: row[key] for key in ("peak_kw", "state", "to_player")}}
            for day, row in zip(days, rows, strict=True)
        ]

    def pay_plant(self, record: Audited, plant: int) -> View:
        assets = self.by["oracle"].assets
        revenue = assets.set_revenue(plant, *unpaid_revenue(record, assets.get(plant), self.token.decimals))
        # Cleo is away, and Ann claims for her.
        for caller, holder in (("ann", "ann"), ("ben", "ben"), ("ann", "cleo")):
            self.by[caller].assets.claim(plant, self.address[holder])
        self.chain.travel(revenue.set_at + CLAIM_PERIOD)
        assets.defrost(plant)
        return revenue_row(assets.revenues(plant)[-1], self.token)

    def gains(self) -> View:
        def gain(name: str) -> str:
            funds = self.token.parse(FUNDS) if name in ("dso", "player", "oracle") else 0
            change = self.token.balance(self.address[name]) - funds
            return ("-" if change < 0 else "") + self.token.format(abs(change))

        return {name: gain(name) for name in self.address if name != "treasurer"}

    def _terms(self, start: int, end: int, lower: int, upper: int) -> Terms:
        stakes, parties = (self.token.parse("20"), self.token.parse("10")), ("player", "referee")
        player, referee = (self.address[name] for name in parties)
        penalty = self.token.parse("2") // 1000
        return Terms(player, referee, start, end, *stakes, lower, upper, penalty, 200, upper // 100, 7 * DAY_SECONDS)

    def _decide(self, call: Call) -> list[int]:
        votes = self.by["ann"].votes
        proposal = votes.get(votes.propose(call))
        self.chain.travel(proposal.voting_starts + 1)
        for name in SHARES:
            self.by[name].votes.vote(proposal.number, Support.FOR)
        self.chain.travel(proposal.voting_ends + 1)
        return votes.execute(proposal.number)


def synthetic_june() -> dict[str, Curve]:
    return synthetic_curves(SYNTHETIC_METERS, Calendar(zone_table(DEFAULT_ZONE, JUNE.start)), JUNE)


def make_record(curves: Mapping[str, Curve], plant: str, day_count: int | None, out: Path) -> str:
    """Writes `out`/record, and returns the plant's address in it."""
    days = days_of(curves, DEFAULT_ZONE)[:day_count]
    others = [curve for name, curve in curves.items() if name != plant]
    if plant not in curves or len(others) < 2:
        raise InputError(f"the readings need the meter {plant!r} and two more")
    calendar = Calendar(zone_table(DEFAULT_ZONE, days.start))
    rows: list[list[Cell]] = [["timestamp", "meter", "import_wh", "export_wh"]]
    for name, group in (("plant", [curves[plant]]), ("group1", others[::2]), ("group2", others[1::2])):
        for slot in calendar.slots(days.start, days.stop):
            channels = zip(*((curve.at(slot).import_wh, curve.at(slot).export_wh) for curve in group), strict=True)
            totals = (None if None in values else sum(values) for values in channels)
            rows.append([calendar.local(slot).isoformat(), name, *totals])
    write_whole(out / "readings.csv", csv_text(rows))
    demo = ["demo", "--private", "--validators=1", f"--days={len(days)}", f"--out={out}", "--readings"]
    with contextlib.redirect_stdout(sys.stderr):
        if exit_code := cli.main([*demo, str(out / "readings.csv")]):
            sys.exit(exit_code)
    with (out / "pseudonyms.csv").open(newline="") as file:
        return next(row["address"] for row in csv.DictReader(file) if row["meter"] == "plant")


def play(path: Path, meter: str, day_count: int | None) -> View:
    with audited_record(path) as record:
        if not (bills := list(record.bills(meter))):
            raise InputError(f"{path} has no bill of {meter!r}")
        days = range(bills[0].first_day, bills[-1].end_day)[:day_count]
        # Two votes come before the first market.
        with dev_chain(record.calendar.first_slot(days.start) - 30 * DAY_SECONDS) as chain:
            scenario = Scenario(chain)
            plant = scenario.found_plant(meter)
            markets = scenario.play_markets(record, path, days)
            chain.travel(record.calendar.first_slot(bills[-1].end_day))
            return {"markets": markets, "revenue": scenario.pay_plant(record, plant), "gains": scenario.gains()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--readings", type=Path, metavar="FILE", help="make a record from these")
    source.add_argument("--record", type=Path, help="use this one")
    parser.add_argument("--plant", help="its meter: a name in the readings, or an address in the record")
    parser.add_argument("--days", type=positive, metavar="N", help="default: all")
    parser.add_argument("--out", type=Path, default=Path("out/markets"), metavar="DIR", help="for a new record")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    flags = parser.parse_args()
    if (flags.readings or flags.record) and not flags.plant:
        parser.error("--readings and --record need --plant")
    try:
        meter = flags.plant or SYNTHETIC_PLANT
        if not flags.record:
            curves = read_files([flags.readings]).curves if flags.readings else synthetic_june()
            meter = make_record(curves, meter, flags.days, flags.out)
        print_result(play(flags.record or flags.out / "record", meter, flags.days), as_json=flags.json)
    except (AllmendError, OSError) as error:
        parser.exit(2 if isinstance(error, InputError | OSError) else 1, f"{error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "interrupted\n")


if __name__ == "__main__":
    main()
