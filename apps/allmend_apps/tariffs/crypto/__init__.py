"""The group, the proofs and the search for a total. docs/protocol.md gives every byte."""
