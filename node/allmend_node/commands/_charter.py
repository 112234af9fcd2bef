"""The flags for what a community fixes when it starts."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from allmend_apps import APPS
from allmend_node.commands._actions import AddArgument, Flags, scaled, whole
from allmend_node.commands._flags import iso_date

if TYPE_CHECKING:
    from allmend_apps.charter import Charter
    from allmend_apps.tariffs.messages_pb2 import Patience

# Credits per kWh, times 1000, are the chain's millionths of a credit per Wh.
factor = scaled(3)
_LIMITS = ("reading_bits", "min_meters", "window_ms", "max_open_rounds", "min_period_days", "messages_per_hour")


def add_charter_flags(add: AddArgument) -> None:
    add("--timezone", metavar="ZONE", help="default: the tariff file's, or Europe/Zurich")
    add("--currency", type=str.upper, metavar="CODE", help="default: the tariff file's, or CHF")
    add("--first-day", type=iso_date, metavar="DATE", help="no meter can be active before it (default: today)")
    add("--apps", type=_apps, default=APPS[:1], metavar="LIST", help=f"of {','.join(APPS)} (default: tariffs)")
    add("--tariff", type=Path, metavar="FILE", help="the tariff file")
    add("--factors", type=factor, nargs=2, metavar=("IN", "OUT"), help="prepaid: credits per kWh used, and fed in")
    add("--trustee", type=Path, metavar="FILE", help="the trustee's public key, for escrow")
    add("--reading-bits", type=int, choices=(16, 32), help="16 (default) allows 262 kW a meter; 32 is slower")
    add("--min-meters", type=whole(2, 1000), metavar="N", help="no total is revealed over fewer (default: 3)")
    add("--window-ms", type=whole(1000, 3_600_000), metavar="MS", help="a round's first window (default: 120000)")
    add("--max-open-rounds", type=whole(1, 3000), metavar="N", help="rounds that run at once (default: 256)")
    add("--min-period-days", type=whole(1, 400), metavar="N", help="the shortest billing period (default: 7)")
    add("--messages-per-hour", type=whole(100, 10**9), metavar="N", help="each account's quota (default: 12000)")
    add_patience_flags(add)


def given_chain_flags(flags: Flags, *others: str) -> list[str]:
    """Those that mean nothing without a chain."""
    patience = ("patience_hours", "ballot_hours", "reserve", "early_rosters", "missed_wh")
    names = (*others, "first_day", "factors", "trustee", *_LIMITS, *patience)
    given = [name for name in names if getattr(flags, name) not in (None, [])] + ["apps"] * (flags.apps != APPS[:1])
    return [f"--{name.replace('_', '-')}" for name in given]


def add_patience_flags(add: AddArgument) -> None:
    add("--patience-hours", type=whole(1, 1440), metavar="H", help="a slot waits for its meters (at first: 168)")
    add("--ballot-hours", type=whole(1, 1440), metavar="H", help="a roster waits at least (at first: 24)")
    add("--reserve", type=whole(2, 1000), metavar="N", help="meters that wait for latecomers (at first: 5)")
    add("--early-rosters", action=argparse.BooleanOptionalAction, help="the others vote at once (at first: on)")
    add("--missed-wh", type=whole(0, 10**9), metavar="WH", help="the largest reading to expect (at first: 25000)")


def patience_from(flags: Flags, present: "Patience") -> "Patience | None":
    """None if no flag changes it."""
    changed = type(present)(
        seal_ms=flags.patience_hours * 3_600_000 if flags.patience_hours else present.seal_ms,
        ballot_ms=flags.ballot_hours * 3_600_000 if flags.ballot_hours else present.ballot_ms,
        reserve=flags.reserve or present.reserve,
        early_rosters=present.early_rosters if flags.early_rosters is None else flags.early_rosters,
        missed_wh=present.missed_wh if flags.missed_wh is None else flags.missed_wh,
    )
    return None if changed == present else changed


def charter_from(flags: Flags) -> "Charter":
    from dataclasses import replace

    from allmend_apps.prepaid.messages_pb2 import Factors
    from allmend_apps.tariffs.patience import DEFAULT
    from allmend_chain.errors import InputError
    from allmend_node.admin.founding import draft_charter
    from allmend_node.billing.tariff_file import load_plan
    from allmend_node.trustee.exchange import read_public_key

    if (flags.tariff or flags.trustee) and "tariffs" not in flags.apps:
        raise InputError("--tariff and --trustee need the app tariffs")
    plan = load_plan(flags.tariff, flags.timezone)
    if flags.tariff is None:
        plan = replace(plan, currency=flags.currency or plan.currency)
    for key, given, found in (("currency", flags.currency, plan.currency), ("timezone", flags.timezone, plan.zone)):
        if given not in (None, found):
            raise InputError(f'--{key} is {given}, and {flags.tariff} is for {found}: write {key} = "{given}" in it')
    factors = Factors(consumption=flags.factors[0], production=flags.factors[1]) if flags.factors else None
    charter = draft_charter(flags.name, plan, flags.first_day, flags.apps, factors)
    limits = {name: getattr(flags, name) for name in _LIMITS if getattr(flags, name) is not None}
    charter = replace(charter, patience=patience_from(flags, DEFAULT))
    return replace(charter, trustee_key=read_public_key(flags.trustee) if flags.trustee else b"", **limits)


def warn(text: str) -> None:
    print("warning:", text, file=sys.stderr)


def _apps(text: str) -> tuple[str, ...]:
    names = {name.strip().replace("-", "") for name in text.lower().split(",")}
    if not names <= set(APPS):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as {','.join(APPS)}")
    return tuple(app for app in APPS if app in names)
