"""Pre-paid: tokens that export mints and import burns."""
