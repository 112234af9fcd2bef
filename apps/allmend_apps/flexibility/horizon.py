"""Every forecast and every schedule covers 24 hours, beginning with the current slot."""

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS

HORIZON = DAY_SECONDS // SLOT_SECONDS
SLOT_HOURS = SLOT_SECONDS / 3600
SLOTS_AN_HOUR = 3600 // SLOT_SECONDS
# What a kW comes to in a slot.
WH_PER_KW = 1000 * SLOT_HOURS
