"""What follows the invoices: sending them, the bank's files, open items, reminders and the accountant's lines."""

from allmend_node.portal.admin.payments import accountant, bank, items, mail, orders, reminders, settings

PARTS = (items, mail, bank, reminders, orders, accountant, settings)
