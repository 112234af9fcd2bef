"""The admin's side of a community: the key, the members' names, and what the admin sends to the chain."""
