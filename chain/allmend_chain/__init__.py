"""The sidechain, with no energy in it: consensus glue, transactions, accounts, store, gateway and client."""
