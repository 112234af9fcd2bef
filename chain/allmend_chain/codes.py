"""Why the chain refuses a transaction. The numbers below 100 match the Cosmos SDK's, which wallets know."""

from allmend_chain.errors import Code

INTERNAL = Code(1, "internal error")
MALFORMED = Code(2, "malformed")
UNAUTHORIZED = Code(4, "unauthorized")
INSUFFICIENT_FUNDS = Code(5, "insufficient funds")
UNKNOWN_MESSAGE = Code(6, "unknown message")
INVALID_ADDRESS = Code(7, "invalid address")
UNKNOWN_ACCOUNT = Code(9, "unknown account")
INVALID_COINS = Code(10, "invalid coins")
MEMO = Code(12, "memo not allowed")
INVALID_REQUEST = Code(18, "invalid request")
TOO_LARGE = Code(21, "too large")
EXPIRED = Code(30, "past its timeout height")
WRONG_SEQUENCE = Code(32, "wrong sequence")
NOT_FOUND = Code(38, "not found")

BAD_SIGNATURE = Code(100, "bad signature")
OVER_QUOTA = Code(101, "over quota")
BAD_PROOF = Code(102, "bad proof")
NO_TICK_DUE = Code(103, "no tick due")
ALREADY_EXISTS = Code(104, "already exists")
