"""Actions on tariffs, pre-paid credit and the time zone."""

from pathlib import Path
from typing import TYPE_CHECKING

from allmend_node.commands._actions import Actions, Flags, whole
from allmend_node.commands._admin.meters import METER
from allmend_node.commands._charter import factor
from allmend_node.commands._flags import iso_date

if TYPE_CHECKING:
    from allmend_node.admin.office import Office


def configure(actions: Actions) -> None:
    tariff = actions.group("tariff", "Publish and list tariffs.")
    add = tariff.add_task("publish", _publish_tariff)
    add("file", type=Path, metavar="FILE", help="the tariff file")
    add(
        "--from",
        dest="first",
        type=iso_date,
        metavar="DATE",
        help="follow the file from this day, whatever came before",
    )
    tariff.add_task("list", _list_tariffs, signs=False)
    factors = actions.group("factors", "Publish and list the pre-paid factors.")
    add = factors.add_task("publish", _publish_factors)
    add("consumption", type=factor, metavar="IN", help="credits burnt per kWh used")
    add("production", type=factor, metavar="OUT", help="credits minted per kWh fed in")
    add("--from", dest="first", type=iso_date, required=True, metavar="DATE", help="tomorrow or later")
    factors.add_task("list", _list_factors, signs=False)
    add = actions.add_task("top-up", _top_up)
    add("meter", metavar="METER", help=METER)
    add("amount", type=whole(1, 10**15), metavar="CREDITS", help="how many")
    actions.add_task("balance", _balance, signs=False)("meter", metavar="METER", help=METER)
    actions.add_task("pass-on", _pass_on)("meter", metavar="METER", help=f"the replaced one: {METER}")
    actions.add_task("update-zone", _update_zone)


def _publish_tariff(flags: Flags, office: "Office") -> object:
    """Publish what a tariff file changes from tomorrow on. Running it twice does no harm."""
    from allmend_apps.calendar import day_number
    from allmend_node.admin.prices import publish_tariffs
    from allmend_node.billing.tariff_file import load_plan
    from allmend_node.common.console import print_notes
    from allmend_node.common.times import format_day

    plan = load_plan(flags.file, office.charter.zone.name)
    print_notes(plan.unchecked_on_chain())
    changed = publish_tariffs(office, plan, flags.first and day_number(flags.first))
    return {"published": list(map(format_day, changed)), "tariffs": _list_tariffs(flags, office)}


def _list_tariffs(_: Flags, office: "Office") -> object:
    """List today's tariff and the later ones, with their base prices per kWh."""
    from allmend_node.admin.prices import tariffs_from
    from allmend_node.billing.rows import per_kwh
    from allmend_node.common.times import format_day

    return [
        {
            "from": format_day(max(tariff.first_day, office.charter.first_day)),
            "grid_buy": str(per_kwh(tariff.grid_buy)),
            "grid_sell": str(per_kwh(tariff.grid_sell)),
            "local_buy": str(per_kwh(tariff.local_buy + tariff.local_follows_grid * tariff.grid_buy)),
            "local_sell": str(per_kwh(tariff.local_sell + tariff.local_follows_grid * tariff.grid_sell)),
            "varies": bool(tariff.periods or tariff.series or tariff.power),
        }
        for tariff in tariffs_from(office, office.today())
    ]


def _publish_factors(flags: Flags, office: "Office") -> object:
    """Set the factors from a future day on."""
    from allmend_apps.calendar import day_number
    from allmend_apps.prepaid.messages_pb2 import Factors
    from allmend_node.admin.prices import set_factors

    first_day = day_number(flags.first)
    set_factors(office, Factors(first_day=first_day, consumption=flags.consumption, production=flags.production))
    return _list_factors(flags, office)


def _list_factors(_: Flags, office: "Office") -> object:
    """List all factors, in credits per kWh."""
    from decimal import Decimal

    from allmend_apps.prepaid.state_pb2 import FactorList
    from allmend_node.common.times import format_day

    office.require_app("prepaid")
    return [
        {
            "from": format_day(max(factors.first_day, office.charter.first_day)),
            "consumption": str(Decimal(factors.consumption) / 1000),
            "production": str(Decimal(factors.production) / 1000),
        }
        for factors in office.gateway.query("/factors", FactorList).factors
    ]


def _top_up(flags: Flags, office: "Office") -> object:
    """Mint pre-paid credits for a meter. They pay its debt first."""
    from allmend_node.admin import credit

    meter = office.find_meter(flags.meter)
    credit.top_up(office, meter, flags.amount)
    return credit.standing(office, meter.address)


def _balance(flags: Flags, office: "Office") -> object:
    """Show a meter's pre-paid balance and debt."""
    from allmend_node.admin import credit

    return credit.standing(office, office.find_meter(flags.meter).address)


def _pass_on(flags: Flags, office: "Office") -> object:
    """Pass a replaced meter's balance and debt to its successor."""
    from allmend_node.admin import credit

    meter = office.find_meter(flags.meter, lambda meter: meter.successor)
    credit.pass_on(office, meter)
    return credit.standing(office, meter.successor)


def _update_zone(_: Flags, office: "Office") -> object:
    """Bring the chain's table of clock changes in line with this host's time zone data."""
    from allmend_node.admin.prices import update_zone
    from allmend_node.common.times import format_slot

    changed = update_zone(office)
    return {"zone": office.charter.zone.name, "changed_from": changed and format_slot(changed, office.calendar)}
