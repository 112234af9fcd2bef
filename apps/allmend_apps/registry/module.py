from allmend_apps.registry import invitations, queries, rules
from allmend_apps.registry import messages_pb2 as messages
from allmend_apps.registry.state_pb2 import Genesis
from allmend_chain.module import Module

MODULE = Module(
    handlers={
        messages.MsgEnrol: rules.enrol,
        messages.MsgInvite: invitations.invite,
        messages.MsgWithdrawInvitation: invitations.withdraw,
        messages.MsgJoin: invitations.join,
        messages.MsgDeclare: rules.declare,
        messages.MsgSuspend: rules.suspend,
        messages.MsgResume: rules.resume,
        messages.MsgRetire: rules.retire,
        messages.MsgSetZone: rules.set_zone,
    },
    queries={
        "/community": queries.community,
        "/meters": queries.meters,
        "/meters/{address}": queries.meter,
        "/invitations/{address}": invitations.invitation,
    },
    genesis=("registry", Genesis, rules.load_genesis),
    since={
        messages.MsgDeclare.DESCRIPTOR.full_name: 2,
        messages.MsgInvite.DESCRIPTOR.full_name: 2,
        messages.MsgWithdrawInvitation.DESCRIPTOR.full_name: 2,
        messages.MsgJoin.DESCRIPTOR.full_name: 2,
        "allmend.registry.v1.MsgEnrol.produces": 2,
        "allmend.registry.v1.MsgEnrol.from_files": 2,
    },
)
