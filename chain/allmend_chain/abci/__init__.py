"""The application as CometBFT drives it, over the ABCI socket."""
