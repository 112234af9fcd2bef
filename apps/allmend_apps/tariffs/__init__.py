"""Auditable Tariffs: private readings, public totals and prices, proved bills."""
