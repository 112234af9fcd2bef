"""Tariff files, and bills from readings in clear."""
