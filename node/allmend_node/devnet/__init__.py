"""A whole community on one machine: real validators on loopback, and real agents fed from curves."""
