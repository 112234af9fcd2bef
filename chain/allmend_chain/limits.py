"""Bounds that keep one account or one request from costing the others. docs/limits.md explains them."""

# Consensus rules: changing one changes which blocks are valid.
MAX_TX_BYTES = 131_072
MAX_MESSAGES = 64
MAX_BLOCK_BYTES = 1_048_576
MAX_VALIDATORS = 100
MAX_POWER = 1_000_000
# From version 2 on. An hour's quota has these bytes, and one proof check, for each of its messages.
QUOTA_BYTES_PER_MESSAGE = 320
MIN_QUOTA_PROOFS = 3 * MAX_MESSAGES

# Each node's own guards.
MAX_PENDING_TXS = 16
WASTED_PROOF_BURST = 128
WASTED_PROOFS_PER_SECOND = 0.5
MAX_REQUEST_BYTES = 262_144
MAX_PAGE = 3000
MAX_PROOF_KEYS = 80
REQUEST_SECONDS = 20
UNREAD_REPLY_SECONDS = 60
MAX_CONNECTIONS = 4096
MAX_CLIENT_CONNECTIONS = 256
MAX_WAITS = 2048
MAX_CLIENT_WAITS = 192
MAX_WAIT_SECONDS = 30
MAX_DOWNLOADS = 8
MAX_CLIENT_DOWNLOADS = 2
