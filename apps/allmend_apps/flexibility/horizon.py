"""Every forecast and every schedule covers 24 hours, beginning with the current slot."""

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS

HORIZON = DAY_SECONDS // SLOT_SECONDS
SLOT_HOURS = SLOT_SECONDS / 3600
