"""The audit of a record, as `allmend audit` does it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from allmend._arguments import File, optional_path
from allmend._periods import Period, proved_period
from allmend_apps.tariffs.queries import period_report
from allmend_apps.tariffs.tables import PERIODS
from allmend_node.audit import audited


@dataclass(frozen=True, kw_only=True)
class Audit:
    """Anyone can make a record that passes. Compare `genesis_hash` and `height` with a source that you trust."""

    chain_id: str
    genesis_hash: str
    height: int
    app_hash: str
    # The closed ones, the oldest first.
    periods: tuple[Period, ...]


def audit(
    record: File, *, addresses: Mapping[str, str] | None = None, resume: File | None = None, parallel: bool = False
) -> Audit:
    """Verify every signature, proof, total, price and bill, or raise CheckFailed.

    Bills bear pseudonyms, unless `addresses` has each meter's. `parallel` uses all cores: the worker processes import
    the calling script, which then needs its `if __name__ == "__main__"`.
    """
    with audited(Path(record), optional_path(resume), parallel=parallel) as checked:
        calendar, currency, periods = checked.calendar, checked.community.currency, []
        for closed in list(PERIODS.values(checked.state)):
            slots = calendar.slots(closed.first_day, closed.period_end)
            report, tallies = period_report(checked.state, closed.period_end), checked.tallies(slots.start, slots.stop)
            periods.append(proved_period(report, tallies, calendar, currency, addresses or {}))
        return Audit(
            chain_id=checked.genesis.chain_id,
            genesis_hash=checked.genesis.hash,
            height=checked.height,
            app_hash=checked.app_hash.hex(),
            periods=tuple(periods),
        )
