from allmend_apps.metering import queries, rules
from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_apps.metering.state_pb2 import Genesis
from allmend_chain.module import Module

MODULE = Module(
    handlers={MsgReading: rules.store_reading},
    queries={"/meters/{address}/readings": queries.readings},
    genesis=("metering", Genesis, lambda ctx, section: None),
)
