from collections.abc import Iterator

from allmend_apps.registry.messages_pb2 import MsgRetire, MsgSuspend
from allmend_apps.tariffs import archive, bills, escrow, patience, patient, queries, rounds, rules, steps
from allmend_apps.tariffs import messages_pb2 as messages
from allmend_apps.tariffs.archive_pb2 import MsgReportLoss
from allmend_apps.tariffs.state_pb2 import Genesis
from allmend_chain.module import Context, Module
from allmend_chain.state import View


def end_block(ctx: Context) -> None:
    rounds.end_block(ctx)
    if ctx.version >= 2:
        patient.end_block(ctx)
        bills.close_if_final(ctx)


def deadlines(state: View) -> Iterator[int]:
    yield from rounds.deadlines(state)
    yield from patient.deadlines(state)


MODULE = Module(
    handlers={
        messages.MsgSeal: steps.seal,
        messages.MsgSkip: steps.skip,
        messages.MsgRekey: steps.rekey,
        messages.MsgBallot: steps.ballot,
        messages.MsgRecover: steps.recover,
        messages.MsgBill: bills.prove_bill,
        messages.MsgEscrow: escrow.deposit,
        messages.MsgOpenEscrow: escrow.open_escrow,
        MsgReportLoss: archive.report_loss,
        messages.MsgPublishTariff: rules.publish_tariff,
        messages.MsgClosePeriod: bills.close_period,
        messages.MsgCorrect: bills.correct,
        messages.MsgSetPatience: patience.set_patience,
        MsgSuspend: patience.suspend,
        MsgRetire: patience.retire,
    },
    queries={
        "/tariffs": queries.tariffs,
        "/tallies": queries.tallies,
        "/tallies/latest": queries.latest_tally,
        "/days": queries.days,
        "/rounds": queries.rounds,
        "/patience": patience.patience,
        "/slots/{slot}": queries.slot_report,
        "/periods": queries.periods,
        "/periods/{period_end}": queries.period_report,
        "/meters/{address}/duties": queries.duties,
        "/meters/{address}/postings": queries.postings,
        "/meters/{address}/seats": queries.seats,
        "/meters/{address}/seals": archive.seals,
        "/losses": archive.losses,
        "/meters/{address}/bills": queries.bills,
        "/meters/{address}/escrow/{period_end}": escrow.escrowed,
    },
    genesis=("tariffs", Genesis, rules.load_genesis),
    since={
        MsgReportLoss.DESCRIPTOR.full_name: 2,
        messages.MsgRekey.DESCRIPTOR.full_name: 2,
        messages.MsgSetPatience.DESCRIPTOR.full_name: 2,
        "allmend.tariffs.v1.MsgSeal.registers": 2,
        "allmend.tariffs.v1.Tariff.shared_only": 2,
        "allmend.tariffs.v1.Tariff.shared_grid_fee": 2,
    },
    migrations={2: patient.take_over},
    look_ahead=steps.expect_ranges,
    end_block=end_block,
    deadlines=deadlines,
)
