"""The community and its meters, each known only by the address of a random key."""
