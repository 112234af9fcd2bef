"""Faults played on real processes. Each scenario says what happens, and raises CheckFailed if the chain suffers."""
