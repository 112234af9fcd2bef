"""Where Auditable Tariffs keeps its state. The comment on a table gives the parts of its keys."""

from google.protobuf.wrappers_pb2 import Int64Value

from allmend_apps.tariffs import state_pb2 as state
from allmend_apps.tariffs.messages_pb2 import Patience
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.state import PROVABLE, Table
from allmend_chain.state_pb2 import Clock

PARAMS = Table("tariffs/params", state.Params)
TARIFFS = Table("tariffs/tariff", Tariff)  # first day

# Rounds that wait without ticks are kept apart, so that no block has to look at them.
WAITING = Table("tariffs/waiting", state.Round)  # slot
RUNNING = Table("tariffs/running", state.Round)  # slot
SEATS = Table("tariffs/seat", state.Seat)  # slot, meter
ROSTERS = Table(PROVABLE + "roster", state.Roster)  # slot, and the roster's number if that is not 0
TALLIES = Table("tariffs/tally", state.Tally)  # slot
DAY_TOTALS = Table("tariffs/totals", state.DayTotals)  # day

# From version 2 on.
PATIENCE = Table("tariffs/patience", Patience)
PATIENCE_CLOCK = Table(PROVABLE + "patience", Clock)
REVIEWS = Table("tariffs/review", Int64Value)  # slot; holds the slot
EXPIRIES = Table("tariffs/expiry", Int64Value)  # time on the patience clock, slot; holds the slot
ASKS = Table("tariffs/ask", state.Ask)  # meter, slot
GIVEN_UP = Table("tariffs/given-up", Int64Value)  # meter; holds the slot before which no round waits for it
CLOSING = Table("tariffs/closing", state.ClosedPeriod)

SEALED = Table("tariffs/sealed", state.Sealed)  # meter, slot
DAY_ACCOUNTS = Table("tariffs/day", state.DayAccount)  # meter, day; until billed
PERIODS = Table("tariffs/period", state.ClosedPeriod)  # first day
STATEMENTS = Table(PROVABLE + "statement", state.Statement)  # meter, period end; until billed
BILLS = Table("tariffs/bill", state.Bill)  # meter, period end, first day
CORRECTIONS = Table("tariffs/correction", state.Correction)  # meter, period end, number


def roster_key(slot: int, number: int) -> tuple[int, ...]:
    """A slot's first roster has the key that its only one has in version 1."""
    return (slot, number) if number else (slot,)
