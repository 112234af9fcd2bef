"""The trustee, who opens the escrow of a meter that cannot prove its own bill."""
