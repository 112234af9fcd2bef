"""A made-up Swiss LEG: its members, and the SDAT files in which a grid operator sends three curves for each point."""

import io
import zipfile
from datetime import UTC, datetime

from allmend_node.common.zones import local_calendar
from allmend_node.readings.synthetic import synthetic_houses

CALENDAR = local_calendar("Europe/Zurich")
IBAN, MEMBER_IBAN = "CH44 3199 9123 0008 8901 2", "CH93 0076 2011 6238 5295 7"
HOMES = [f"CH100790123450000000000000000000{number}" for number in (1, 2, 3)]
ROOF = "CH1007901234500000000000000000009"
_PRODUCTS = {"total": "8716867000030", "shared": "2404050010123", "rest": "2404050010124"}


def curves(days):
    """For each point, its total and its shared Wh in each slot. The first home has the roof."""
    houses = list(synthetic_houses(3, CALENDAR, days))
    totals = dict(zip(HOMES, (house.load for house in houses), strict=True)) | {ROOF: houses[0].pv}
    shared = {point: [] for point in totals}
    for *uses, made in zip(*totals.values(), strict=True):
        parts = [use * min(made, sum(uses)) // sum(uses) for use in uses]
        for point, part in zip(totals, (*parts, sum(parts)), strict=True):
            shared[point].append(part)
    return {point: (totals[point], shared[point]) for point in totals}


def sdat(point, product, start, values, created):
    def stamp(instant):
        return datetime.fromtimestamp(instant, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")

    kind = "Production" if point == ROOF else "Consumption"
    observations = "".join(
        f"<r:Observation><r:Position><r:Sequence>{at}</r:Sequence></r:Position>"
        f"<r:Volume>{wh / 1000:.3f}</r:Volume></r:Observation>"
        for at, wh in enumerate(values, 1)
    )
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<r:ValidatedMeteredData_12 xmlns:r="http://www.strom.ch"><r:ValidatedMeteredData_HeaderInformation><r:InstanceDocument>
<r:Creation>{stamp(created)}</r:Creation><r:Status>9</r:Status></r:InstanceDocument>
</r:ValidatedMeteredData_HeaderInformation><r:MeteringData><r:Interval>
<r:StartDateTime>{stamp(start)}</r:StartDateTime><r:EndDateTime>{stamp(start + 900 * len(values))}</r:EndDateTime>
</r:Interval><r:Resolution><r:Resolution>15</r:Resolution><r:Unit>MIN</r:Unit></r:Resolution>
<r:{kind}MeteringPoint><r:VSENationalID>{point}</r:VSENationalID></r:{kind}MeteringPoint>
<r:Product><r:ID>{_PRODUCTS[product]}</r:ID><r:MeasureUnit>KWH</r:MeasureUnit></r:Product>
{observations}</r:MeteringData></r:ValidatedMeteredData_12>"""


def files(days, sent=lambda point, day: True):
    """One for each point, curve and day."""
    found, first = {}, CALENDAR.first_slot(days.start)
    for point, (total, shared) in curves(days).items():
        products = {"total": total, "shared": shared, "rest": [a - b for a, b in zip(total, shared, strict=True)]}
        for day in (day for day in days if sent(point, day)):
            slots = CALENDAR.slots(day, day + 1)
            part = slice((slots.start - first) // 900, (slots.stop - first) // 900)
            for product, values in products.items():
                name = f"{CALENDAR.local(slots.start):%Y%m%d}_E66_{point[-4:]}_{product}.xml"
                found[name] = sdat(point, product, slots.start, values[part], slots.stop + 6 * 3600)
    return found


def zipped(named):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in named.items():
            archive.writestr(name, text)
    return buffer.getvalue()
