"""Why the apps refuse a message. The chain's own codes are below 200."""

from allmend_chain.errors import Code

NOT_A_METER = Code(200, "not a meter")
NOT_ACTIVE = Code(201, "meter not active")
BAD_SLOT = Code(202, "bad slot")
FROM_THE_FUTURE = Code(203, "from the future")
BACKDATED = Code(204, "backdated")
OUT_OF_RANGE = Code(205, "reading out of range")
CONFLICT = Code(206, "conflicting reading")
BAD_INVITATION = Code(207, "bad invitation")

WRONG_PHASE = Code(300, "wrong phase")
NOT_ASKED = Code(301, "not in the roster")
TOO_MANY_ROUNDS = Code(302, "too many open rounds")
ALREADY_BILLED = Code(303, "already billed")
BAD_TARIFF = Code(304, "bad tariff")
BAD_PERIOD = Code(305, "bad period")
BAD_ESCROW = Code(306, "bad escrow")
