from allmend_apps.registry import queries, rules
from allmend_apps.registry.messages_pb2 import MsgDeclare, MsgEnrol, MsgResume, MsgRetire, MsgSetZone, MsgSuspend
from allmend_apps.registry.state_pb2 import Genesis
from allmend_chain.module import Module

MODULE = Module(
    handlers={
        MsgEnrol: rules.enrol,
        MsgDeclare: rules.declare,
        MsgSuspend: rules.suspend,
        MsgResume: rules.resume,
        MsgRetire: rules.retire,
        MsgSetZone: rules.set_zone,
    },
    queries={"/community": queries.community, "/meters": queries.meters, "/meters/{address}": queries.meter},
    genesis=("registry", Genesis, rules.load_genesis),
    since={MsgDeclare.DESCRIPTOR.full_name: 2, f"{MsgEnrol.DESCRIPTOR.full_name}.produces": 2},
)
