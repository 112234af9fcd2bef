"""Small communities for tests."""

from datetime import date

from allmend_apps.calendar import Calendar, day_number
from allmend_apps.charter import Charter
from allmend_apps.prepaid.messages_pb2 import Factors
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.versions import NEWEST_VERSION
from allmend_node.common.zones import zone_table

DAY = day_number(date(2024, 6, 3))
ZONE = zone_table("Europe/Zurich", DAY - 2000)
CALENDAR = Calendar(ZONE)
SLOTS = CALENDAR.slots(DAY, DAY + 1)
TARIFF = Tariff(grid_buy=210_000, grid_sell=60_000, local_buy=160_000, local_sell=90_000)


def charter(**changes):
    """Auditable Tariffs alone, from DAY on, with periods as short as a day."""
    settings = {
        "name": "Test community",
        "zone": ZONE,
        "first_day": DAY,
        "tariffs": [TARIFF],
        "factors": [Factors(consumption=210_000, production=60_000)],
        "min_period_days": 1,
        "version": NEWEST_VERSION,
    }
    return Charter(**settings | changes)
