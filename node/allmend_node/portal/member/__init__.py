"""The pages that a meter node serves to its own household."""
