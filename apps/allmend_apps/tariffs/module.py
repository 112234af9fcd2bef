from allmend_apps.tariffs import archive, bills, escrow, queries, rounds, rules, steps
from allmend_apps.tariffs import messages_pb2 as messages
from allmend_apps.tariffs.archive_pb2 import MsgReportLoss
from allmend_apps.tariffs.state_pb2 import Genesis
from allmend_chain.module import Module

MODULE = Module(
    handlers={
        messages.MsgSeal: steps.seal,
        messages.MsgSkip: steps.skip,
        messages.MsgBallot: steps.ballot,
        messages.MsgRecover: steps.recover,
        messages.MsgBill: bills.prove_bill,
        messages.MsgEscrow: escrow.deposit,
        messages.MsgOpenEscrow: escrow.open_escrow,
        MsgReportLoss: archive.report_loss,
        messages.MsgPublishTariff: rules.publish_tariff,
        messages.MsgClosePeriod: bills.close_period,
        messages.MsgCorrect: bills.correct,
    },
    queries={
        "/tariffs": queries.tariffs,
        "/tallies": queries.tallies,
        "/tallies/latest": queries.latest_tally,
        "/days": queries.days,
        "/rounds": queries.rounds,
        "/slots/{slot}": queries.slot_report,
        "/periods": queries.periods,
        "/periods/{period_end}": queries.period_report,
        "/meters/{address}/duties": queries.duties,
        "/meters/{address}/postings": queries.postings,
        "/meters/{address}/seals": archive.seals,
        "/losses": archive.losses,
        "/meters/{address}/bills": queries.bills,
        "/meters/{address}/escrow/{period_end}": escrow.escrowed,
    },
    genesis=("tariffs", Genesis, rules.load_genesis),
    since={MsgReportLoss.DESCRIPTOR.full_name: 2, "allmend.tariffs.v1.MsgSeal.registers": 2},
    end_block=rounds.end_block,
    deadlines=rounds.deadlines,
)
