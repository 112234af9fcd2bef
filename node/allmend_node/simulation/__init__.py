"""Runs the flexibility app in closed loop on a community's readings and its low-voltage feeder."""
