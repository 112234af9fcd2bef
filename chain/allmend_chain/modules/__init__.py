"""The modules that every chain has: accounts, the admin, the bank, validators and the deadline clock."""
