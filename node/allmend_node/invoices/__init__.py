"""Invoices, credit notes and the book that keeps them."""
