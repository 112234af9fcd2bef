from datetime import date, datetime
from zoneinfo import ZoneInfo

from allmend_apps.calendar import day_number
from allmend_apps.reading import Reading
from allmend_node.billing.community import bill_community
from allmend_node.billing.inputs import days_of
from allmend_node.billing.tariff_file import load_plan
from allmend_node.readings.curves import Curve

GRID = "[[tariff]]\ngrid_buy = 0.21\ngrid_sell = 0.06\n"
FLAT = GRID + "local_buy = 0.16\nlocal_sell = 0.09\n"
MONDAY = "2025-06-02T00:00"


def slot(local):
    stamp = datetime.fromisoformat(local)
    return int((stamp if stamp.tzinfo else stamp.replace(tzinfo=ZoneInfo("Europe/Zurich"))).timestamp())


def day(text):
    return day_number(date.fromisoformat(text))


def plan(folder, text, name="tariff"):
    (folder / f"{name}.toml").write_text(text)
    return load_plan(folder / f"{name}.toml")


def curve(values, start=MONDAY):
    """From (import, export) pairs: a list for slots in a row, or a dict by local time."""
    if isinstance(values, dict):
        return Curve.of(Reading(slot(time), *pair) for time, pair in values.items())
    return Curve.of(Reading(slot(start) + 900 * index, *pair) for index, pair in enumerate(values))


def bill(tariffs, meters, start=MONDAY, days=None, **options):
    curves = {meter: curve(values, start) for meter, values in meters.items()}
    return bill_community(curves, tariffs, days or days_of(curves, tariffs.zone), **options)


def amounts(billing):
    return {row.meter: row.charges.amount for row in billing.bills}
