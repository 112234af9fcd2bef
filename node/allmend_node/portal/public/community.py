"""The community's pages: the price now, energy over time, and the state of the chain."""

import hashlib
from collections.abc import Callable, Sequence
from heapq import nlargest
from typing import Any

from fastapi import APIRouter, Response

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.registry.rules import METERS
from allmend_apps.tariffs.state_pb2 import DayTotals, Tally
from allmend_apps.tariffs.tables import DAY_TOTALS, RUNNING, TALLIES, WAITING
from allmend_chain.modules.clock import CLOCK
from allmend_chain.modules.validators import powers
from allmend_chain.state import NO_END
from allmend_node.portal.language import Language
from allmend_node.portal.prices import Price
from allmend_node.portal.public.facts import Chain, Facts
from allmend_node.portal.spans import Span
from allmend_node.portal.visit import Visitor
from allmend_node.reports.page import Chart, Line

OPEN_ROUNDS_SHOWN = 40
FINISHED_ROUNDS_SHOWN = 8
routes = APIRouter()


@routes.get("/")
async def now(visit: Visitor, chain: Chain) -> Response:
    latest, span = chain.latest(), Span.around("day", chain.known_days()[-1])
    price = Price.of(latest) if latest else None
    return visit.page("public/now.html", price=price, **await _energy(visit.t, chain, span))


@routes.get("/energy")
async def energy(visit: Visitor, chain: Chain, at: str = "") -> Response:
    span = Span.named(at, chain.known_days()[-1])
    return visit.page("public/energy.html", known=chain.known_days(), **await _energy(visit.t, chain, span))


@routes.get("/chain")
async def chain_state(visit: Visitor, chain: Chain) -> Response:
    state, latest = chain.state, TALLIES.latest(chain.state, until=NO_END)
    since = latest.slot - (FINISHED_ROUNDS_SHOWN - 1) * SLOT_SECONDS if latest else 0
    rounds = (round_ for table in (RUNNING, WAITING) for round_ in table.values(state))
    return visit.page(
        "public/chain.html",
        chain=chain,
        changed=CLOCK.require(state).time_ms // 1000,
        meters=sum(not meter.retired for meter in METERS.values(state)),
        validators={hashlib.sha256(key).hexdigest()[:40].upper(): power for key, power in powers(state).items()},
        rounds=nlargest(OPEN_ROUNDS_SHOWN, rounds, key=lambda round_: round_.slot),
        tallies=list(TALLIES.between(state, start=since))[::-1],
    )


async def _energy(t: Language, chain: Facts, span: Span) -> dict[str, Any]:
    days = list(DAY_TOTALS.between(chain.state, start=span.days.start, end=span.days.stop))
    charts = _day_charts(t, chain, span.days.start) if span.kind == "day" else [_bar_chart(t, span, days)]
    return {
        "span": span,
        "has_tariffs": "tariffs" in chain.charter.apps,
        "charts": charts,
        "total": {
            name: sum(getattr(day, name) for day in days)
            for name in ("tallies", "void", "import_wh", "export_wh", "shared_wh")
        },
        "unfinished": chain.unfinished(span.days),
        "saving": await chain.saving(days),
    }


def _day_charts(t: Language, chain: Facts, day: int) -> list[Chart]:
    slots, tallies = t.calendar.slots(day, day + 1), {tally.slot: tally for tally in chain.tallies(day)}
    early = {tally.slot: tally for tally in chain.tallies(day, provisional=True) if tally.provisional}
    labels = [t.clock(slot) for slot in slots]

    def kilowatts(energy: Callable[[Tally], int], source: dict[int, Tally] = tallies) -> list[float | None]:
        found = (source.get(slot) for slot in slots)
        return [round(energy(it) * 3.6 / SLOT_SECONDS, 3) if it and not it.void else None for it in found]

    def cents(price: Callable[[Price], int]) -> list[float | None]:
        return [round(price(Price.of(tallies[slot])) / 10_000, 2) if slot in tallies else None for slot in slots]

    power = [
        Line(t("energy.consumption"), kilowatts(lambda tally: tally.import_wh), "blue"),
        Line(t("energy.production"), kilowatts(lambda tally: tally.export_wh), "sun"),
        Line(t("energy.shared"), kilowatts(lambda tally: min(tally.import_wh, tally.export_wh)), "green", fill=True),
    ]
    if early:
        power += [
            Line(t("energy.early_consumption"), kilowatts(lambda tally: tally.import_wh, early), "blue", dashed=True),
            Line(t("energy.early_production"), kilowatts(lambda tally: tally.export_wh, early), "sun", dashed=True),
        ]
    prices = [
        Line(t("price.buy"), cents(lambda price: price.buy), "blue"),
        Line(t("price.sell"), cents(lambda price: price.sell), "sun"),
        Line(t("price.buy_alone"), cents(lambda price: price.buy_alone), "blue", dashed=True),
        Line(t("price.sell_alone"), cents(lambda price: price.sell_alone), "sun", dashed=True),
    ]
    if any(tally.prices.shared_only for tally in tallies.values()):
        # The suppliers' prices are not those of the shared part of a kWh.
        del prices[2:]
    return [
        Chart(t("energy.chart"), "kW", labels, power),
        Chart(t("price.chart"), t.price_unit, labels, prices, "steps"),
    ]


def _bar_chart(t: Language, span: Span, days: Sequence[DayTotals]) -> Chart:
    parts, by_day = span.parts(t), {day.day: day for day in days if day.tallies}
    groups = [[by_day[day] for day in part if day in by_day] for part in parts.values()]

    def kwh(energy: Callable[[DayTotals], int]) -> list[float | None]:
        return [sum(map(energy, group)) / 1000 if group else None for group in groups]

    lines = [
        Line(t("energy.consumption"), kwh(lambda day: day.import_wh), "blue"),
        Line(t("energy.production"), kwh(lambda day: day.export_wh), "sun"),
        Line(t("energy.shared"), kwh(lambda day: day.shared_wh), "green"),
    ]
    return Chart(t("energy.chart"), "kWh", list(parts), lines, "bars")
