"""Metering: readings in clear, under the pseudonym."""
