"""The grid operator's actions, which `grid`, `forecast`, `tariff` and `readings` offer."""

import argparse
import math
import re
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

from allmend_chain.errors import InputError
from allmend_node.commands._actions import AddArgument
from allmend_node.commands._flags import iso_date, positive
from allmend_node.commands._subcommands import Flags
from allmend_node.common.console import print_notes
from allmend_node.readings.options import ReadOptions, add_reader_flags

if TYPE_CHECKING:
    from allmend_node.grid.history import History
    from allmend_node.grid.outcome import Outcome
    from allmend_node.grid.tariff_text import GridPrices

_NUMBER = r"[0-9]{1,6}(\.[0-9]{1,6})?"
_MOST_BOILERS = 2000


def configure_policies(parser: argparse.ArgumentParser) -> None:
    add = _tool(parser, _policies, "the day after the readings")
    add("--cap", metavar="KW|FILE", help="on all imports together; or the summary.json of `allmend grid estimate`")
    add("--export-cap", type=_above_zero, metavar="KW", help="on all exports together")
    _add_per_meter(add, "--contract", "the most that a home may draw (default: its highest so far, at least 3)")
    _add_per_meter(add, "--rate", "the power that a home can shift (default: 2)", zero=True)
    add("--guarantee", type=_hours, default=1.0, metavar="HOURS", help="of contract power in a band (default: 1)")
    add("--surcharge", type=_decimal, default="0.10", metavar="PRICE", help="per kWh outside a band (default: 0.10)")
    _add_prices(add)


def _policies(flags: Flags, history: "History") -> "Outcome":
    from allmend_apps.flexibility.cost import PowerLimit
    from allmend_node.grid.policies import Terms, price_policies, read_cap

    if flags.cap is None and flags.export_cap is None:
        raise InputError("give --cap, --export-cap or both")
    if flags.cap is None or re.fullmatch(_NUMBER, flags.cap):
        cap = PowerLimit(float(flags.cap or math.inf))
    elif Path(flags.cap).is_file():
        cap = read_cap(Path(flags.cap))
    else:
        raise InputError(f"--cap: {flags.cap!r} is neither kW, such as 12.5, nor a file")
    cap = PowerLimit(cap.import_kw, flags.export_cap or cap.export_kw)
    terms = Terms(cap, flags.contract, flags.rate, flags.guarantee, _prices(flags), flags.surcharge)
    return price_policies(history, history.chosen(flags.first, flags.last, history.next_day), terms)


def configure_design(parser: argparse.ArgumentParser) -> None:
    add = _tool(parser, _design, "those of the readings")
    add(
        "--boilers",
        type=_above_zero,
        nargs=3,
        action="append",
        default=[],
        metavar=("COUNT", "KW", "KWH"),
        help="so many boilers of this power and daily energy; may be repeated",
    )
    add("--boiler-readings", type=Path, metavar="FILE", help="a meter for each boiler, as `readings split` writes")
    add("--ratio", type=_decimal, default="2", metavar="X", help="of the highest price to the lowest (default: 2)")
    _add_prices(add)


def _design(flags: Flags, history: "History") -> "Outcome":
    from allmend_node.grid.design import design_tariff
    from allmend_node.grid.history import History
    from allmend_node.readings.reader import read_files

    if any(count % 1 for count, _, _ in flags.boilers) or sum(count for count, _, _ in flags.boilers) > _MOST_BOILERS:
        raise InputError(f"--boilers: COUNT is a whole number, and all come to at most {_MOST_BOILERS}")
    if flags.ratio < Decimal("1.01") or not flags.price:
        raise InputError("--ratio must be at least 1.01, and --price above 0")
    metered = None
    if flags.boiler_readings:
        found = read_files([flags.boiler_readings], zone=history.zone)
        print_notes(found.notes)
        metered = History.of(found.curves, history.zone)
    typed = [(int(count), kw, kwh) for count, kw, kwh in flags.boilers]
    days = history.chosen(flags.first, flags.last, history.days)
    return design_tariff(history, days, typed, metered, _prices(flags), flags.ratio)


def configure_estimate(parser: argparse.ArgumentParser) -> None:
    add = _tool(parser, _estimate, "those of the sensors; in a trial the readings' last")
    add("--feeder", type=Path, metavar="FILE", help="a [[community]] as in a scenario; a trial can make one up")
    either = parser.add_mutually_exclusive_group(required=True).add_argument
    either("--sensors", type=Path, metavar="FILE", help="a CSV of timestamp, place, unit and value")
    either("--trial", type=positive, metavar="N", help="simulate N voltage sensors and a meter at the transformer")


def _estimate(flags: Flags, history: "History") -> "Outcome":
    from allmend_node.common.times import days_from_to
    from allmend_node.grid.estimate import from_sensors, from_trial, read_feeder

    if flags.sensors and not flags.feeder:
        raise InputError("--sensors needs the real --feeder")
    community = read_feeder(flags.feeder, history.meters)
    if flags.trial:
        return from_trial(history, community, history.chosen(flags.first, flags.last, history.days[-1:]), flags.trial)
    days = days_from_to(flags.first, flags.last)
    return from_sensors(history, community, flags.sensors, days)


def configure_forecast(parser: argparse.ArgumentParser) -> None:
    add = _tool(parser, _forecast, "the day after the readings")
    add(
        "--weather", type=Path, metavar="FILE", help="a table of `temp_air` and `ghi`, for the past and the coming days"
    )
    add("--holiday", type=iso_date, action="append", default=[], metavar="DATE", help="as a Sunday; may be repeated")
    add("--mean-of", type=positive, default=1, metavar="N", help="average the N most similar days (default: 1)")


def _forecast(flags: Flags, history: "History") -> "Outcome":
    from allmend_apps.calendar import day_number
    from allmend_node.grid.forecast import forecast_days

    days = history.chosen(flags.first, flags.last, history.next_day)
    return forecast_days(history, days, flags.weather, set(map(day_number, flags.holiday)), flags.mean_of)


def configure_split(parser: argparse.ArgumentParser) -> None:
    add = _tool(parser, _split)
    _add_per_meter(add, "--heat-pump", "the power on its nameplate")
    _add_per_meter(add, "--boiler", "the power on its nameplate")
    either = parser.add_mutually_exclusive_group().add_argument
    either(
        "--signals",
        type=Path,
        action="append",
        metavar="FILE",
        help="a CSV of timestamp, meter, reactive_varh, heat_pump_blocked and boiler_blocked (default: READINGS)",
    )
    either("--trial", action="store_true", help="add simulated devices to the readings, and score how they are found")


def _split(flags: Flags, history: "History") -> "Outcome":
    import numpy as np

    from allmend_node.grid.history import per_meter
    from allmend_node.grid.split import read_signals, split_readings

    none = np.full(len(history.meters), np.nan)
    given = (("--heat-pump", flags.heat_pump), ("--boiler", flags.boiler))
    nameplates = np.array([per_meter(flag, values, history.meters, none) for flag, values in given])
    if np.isnan(nameplates).all():
        raise InputError("name the devices to look for, with --heat-pump or --boiler")
    if flags.trial:
        from allmend_node.grid.split_trial import split_trial

        return split_trial(history, nameplates)
    signals = read_signals(flags.signals or flags.readings, history, nameplates, marks_end=flags.stamps == "end")
    return split_readings(history, signals, nameplates)


def _tool(
    parser: argparse.ArgumentParser, tool: Callable[[Flags, "History"], "Outcome"], days: str | None = None
) -> AddArgument:
    """Adds what all tools take. `days` names the default of --from and --to, if it has them."""

    def run(flags: Flags) -> int:
        from allmend_node.common.zones import DEFAULT_ZONE, find_zone
        from allmend_node.grid.history import History
        from allmend_node.readings.reader import read_files

        readings = read_files(flags.readings, ReadOptions.from_flags(flags))
        print_notes(readings.notes)
        history = History.of(readings.curves, find_zone(flags.timezone or DEFAULT_ZONE).key)
        outcome = tool(flags, history)
        outcome.notes += history.notes
        given = (value for name, value in vars(flags).items() if name != "out")
        inputs = [each for value in given for each in (value if isinstance(value, list) else [value])]
        files = [Path(each) for each in inputs if isinstance(each, str) and Path(each).is_file()]
        outcome.write(flags.out, keep=[*files, *(each for each in inputs if isinstance(each, Path))])
        print_notes([*outcome.warnings, *outcome.notes])
        print(
            outcome.summary_json()
            if flags.json
            else "\n".join([*outcome.conclusion, f"Open {flags.out / 'report.html'}"])
        )
        return outcome.exit_code

    add = parser.add_argument
    add("readings", nargs="+", type=Path, metavar="READINGS", help="files or folders of readings")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for report.html and the other files")
    if days:
        add("--from", dest="first", type=iso_date, metavar="DATE", help=f"the first day (default: {days})")
        add("--to", dest="last", type=iso_date, metavar="DATE", help="the last day")
    add("--json", action="store_true", help="print summary.json")
    add_reader_flags(parser)
    parser.set_defaults(run=run)
    return add


def _add_per_meter(add: AddArgument, flag: str, text: str, zero: bool = False) -> None:
    def parse(given: str) -> tuple[str | None, float]:
        meter, _, kw = given.rpartition("=")
        return meter.strip() or None, float(_decimal(kw)) if zero else _above_zero(kw)

    add(flag, type=parse, action="append", default=[], metavar="[METER=]KW", help=f"{text}; may be repeated")


def _add_prices(add: AddArgument) -> None:
    add("--price", type=_decimal, default="0.21", metavar="PRICE", help="what the grid asks per kWh (default: 0.21)")
    add("--sell-price", type=_decimal, default="0.06", metavar="PRICE", help="what it pays (default: 0.06)")
    add("--currency", default="CHF", metavar="CODE", help="(default: CHF)")


def _prices(flags: Flags) -> "GridPrices":
    from allmend_node.grid.tariff_text import GridPrices

    if not re.fullmatch("[A-Z]{3}", flags.currency):
        raise InputError("--currency must be a code such as CHF or EUR")
    return GridPrices(flags.price, flags.sell_price, flags.currency)


def _decimal(text: str) -> Decimal:
    if not re.fullmatch(_NUMBER, text.strip()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 12.5")
    return Decimal(text)


def _above_zero(text: str) -> float:
    if not (value := float(_decimal(text))):
        raise argparse.ArgumentTypeError("it must be above 0")
    return value


def _hours(text: str) -> float:
    if (value := float(_decimal(text))) > 23:
        raise argparse.ArgumentTypeError("it must be from 0 to 23 hours")
    return value
