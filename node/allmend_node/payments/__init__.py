"""What follows an invoice: sending it, the bank's files, open items, reminders and the accountant's lines."""
