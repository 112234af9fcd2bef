"""Schemes that need readings in clear, so the chain cannot prove them. Pure and in integers, like the rest."""
