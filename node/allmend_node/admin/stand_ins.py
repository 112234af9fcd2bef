"""The agents that the admin's machine runs for members without a node. They are the same as a node's."""

import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass

from allmend_apps.registry.rules import is_active
from allmend_apps.registry.state_pb2 import Meter
from allmend_apps.tariffs.state_pb2 import Duties
from allmend_chain.codes import OVER_QUOTA
from allmend_chain.errors import CheckFailed, Unreachable
from allmend_chain.state import NO_END
from allmend_node.admin.office import Office
from allmend_node.admin.rounds import closing_period
from allmend_node.common.lock import exclusive
from allmend_node.common.progress import Progress
from allmend_node.meter_node.agent.agent import Agent
from allmend_node.meter_node.agent.key_file import load_key
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.config import KEY_FILE

STORE_FILE = "node.sqlite"
_POLL_SECONDS = 0.2
_LOOK_SECONDS = 1
# A roster is drawn, and a statement signed, a block or two after what brought it about.
_QUIET_SECONDS = 2.5
_STALL_SECONDS = 120
_QUOTA_SECONDS = 3700


@dataclass(frozen=True)
class StandIn:
    meter: Meter
    store: NodeStore
    agent: Agent


def locked(office: Office) -> AbstractContextManager[int]:
    """Two agents with one key would seal a quarter-hour twice."""
    office.home.reported_folder.mkdir(mode=0o700, exist_ok=True)
    return exclusive(office.home.reported_folder / "lock", "another report is running: wait for it to end", patience=15)


@contextmanager
def stand_ins(office: Office) -> Iterator[list[StandIn]]:
    """For each meter from files that is active in the open period, or owes a bill."""
    first_open_slot = office.calendar.first_slot(office.community().first_open_day)
    closing_now = closing_period(office)
    readings_end = office.calendar.first_slot(closing_now.period_end) if closing_now else first_open_slot
    gateways = [office.gateway, *(gateway for gateway in office.gateways if gateway is not office.gateway)]
    named, found = office.members.by_address(), []
    with ExitStack() as stack:
        for meter in office.meters().values():
            if not (meter.from_files and meter.address in named):
                continue
            if (meter.spans[-1].end_slot or NO_END) <= first_open_slot and not _duties(office, meter).statements:
                continue
            folder = office.home.reported_folder / meter.address
            if not (folder / KEY_FILE).exists():
                raise CheckFailed(
                    f"the key of {office.label(meter.address)} is not in {folder}: restore a later backup"
                )
            store = stack.enter_context(closing(NodeStore(folder / STORE_FILE)))
            agent = Agent(load_key(folder / KEY_FILE), office.genesis, store, gateways, _POLL_SECONDS)
            agent.expect_no_readings(before=readings_end)
            found.append(StandIn(meter, store, agent))
        yield found


def attend(office: Office, progress: Progress = lambda *_: None) -> None:
    """Send the seals, ballots and bills that are due."""
    if any(meter.from_files for meter in office.meters().values()):
        with locked(office), stand_ins(office) as agents:
            _run_until_done(office, agents, progress)


def _run_until_done(office: Office, agents: Sequence[StandIn], progress: Progress) -> None:
    """Until the chain has all that they hold, and asks nothing more of them. Nodes may still owe their part."""
    stall = max(_STALL_SECONDS, 2 * office.charter.window_ms / 1000)
    most = left = sum(_work_left(office, each) for each in agents)
    if not (left or any(_duties(office, each.meter).unescrowed for each in agents)):
        return
    moved_at = looked_at = time.monotonic()
    while True:
        if [True for each in agents if each.agent.step()]:
            moved_at = time.monotonic() if not any(each.agent.status.problem for each in agents) else moved_at
        else:
            time.sleep(0.03)
        if time.monotonic() < looked_at + _LOOK_SECONDS:
            continue
        looked_at, before = time.monotonic(), left
        with suppress(Unreachable):
            left = sum(_work_left(office, each) for each in agents)
        if left != before:
            moved_at, most = looked_at, max(most, left)
            progress(most - left, most or 1)
        if left == 0 and looked_at > moved_at + _QUIET_SECONDS:
            return
        problems = [each.agent.status.problem or "" for each in agents]
        # A month of one meter is more than an hour's quota.
        if looked_at > moved_at + (_QUOTA_SECONDS if any(OVER_QUOTA.name in each for each in problems) else stall):
            raise CheckFailed(f"the report has stopped, and goes on when it runs again: {_reasons(office, agents)}")
        for each in agents:
            each.agent.wake()


def _work_left(office: Office, stand_in: StandIn) -> int:
    """A reading counts twice, for its seal and for its ballot."""
    duties, outbox = _duties(office, stand_in.meter), stand_in.agent.outbox
    # The backlog leaves out what the chain keeps refusing.
    unsent = max(outbox.backlog(stand_in.meter), sum(is_active(stand_in.meter, slot) for slot in outbox.slots()))
    return 2 * unsent + len(duties.asked) + len(duties.statements)


def _duties(office: Office, meter: Meter) -> Duties:
    return office.gateway.query(f"/meters/{meter.address}/duties", Duties)


def _reasons(office: Office, agents: Sequence[StandIn]) -> str:
    reasons = {each.agent.status.problem or each.agent.waiting: each.meter.address for each in agents}
    return "; ".join(f"{office.label(address)}: {reason}" for reason, address in reasons.items() if reason)
