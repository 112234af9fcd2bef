"""CometBFT: finding or building it, its files, and its RPC."""
