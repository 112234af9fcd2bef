"""Where Auditable Tariffs keeps its state. The comment on a table gives the parts of its keys."""

from allmend_apps.tariffs import state_pb2 as state
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.state import PROVABLE, Table

PARAMS = Table("tariffs/params", state.Params)
TARIFFS = Table("tariffs/tariff", Tariff)  # first day

# Rounds below min_meters are kept apart, so that no block has to look at them.
WAITING = Table("tariffs/waiting", state.Round)  # slot
RUNNING = Table("tariffs/running", state.Round)  # slot
SEATS = Table("tariffs/seat", state.Seat)  # slot, meter
ROSTERS = Table(PROVABLE + "roster", state.Roster)  # slot
TALLIES = Table("tariffs/tally", state.Tally)  # slot
DAY_TOTALS = Table("tariffs/totals", state.DayTotals)  # day

SEALED = Table("tariffs/sealed", state.Sealed)  # meter, slot
DAY_ACCOUNTS = Table("tariffs/day", state.DayAccount)  # meter, day; until billed
PERIODS = Table("tariffs/period", state.ClosedPeriod)  # first day
STATEMENTS = Table(PROVABLE + "statement", state.Statement)  # meter, period end; until billed
BILLS = Table("tariffs/bill", state.Bill)  # meter, period end, first day
CORRECTIONS = Table("tariffs/correction", state.Correction)  # meter, period end, number
