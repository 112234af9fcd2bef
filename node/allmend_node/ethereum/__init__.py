"""What the contract commands share: flags, keys, output, and figures from an audited record."""
