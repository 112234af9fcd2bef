from cosmpy.protos.cosmos.bank.v1beta1.tx_pb2 import MsgSend

from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_apps.prepaid import queries, rules
from allmend_apps.prepaid.messages_pb2 import MsgPassOn, MsgSetFactors, MsgTopUp
from allmend_apps.prepaid.state_pb2 import FactorList
from allmend_chain.module import Module

MODULE = Module(
    handlers={
        MsgReading: rules.charge_reading,
        MsgSend: rules.send,
        MsgSetFactors: rules.set_factors,
        MsgTopUp: rules.top_up,
        MsgPassOn: rules.pass_on,
    },
    queries={"/meters/{address}/prepaid": queries.standing, "/factors": queries.factors},
    genesis=("prepaid", FactorList, rules.load_genesis),
    invariants=rules.invariants,
)
