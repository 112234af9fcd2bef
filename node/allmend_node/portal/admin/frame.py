"""What surrounds each of the admin's pages: the community's name, its calendar and the menu."""

from dataclasses import replace
from functools import partial

from allmend_node.admin.community import Community
from allmend_node.common.zones import local_calendar
from allmend_node.portal.admin.desk import Premises
from allmend_node.portal.visit import Site, Visit

MENU = (
    ("/", "menu.today"),
    ("/files", "menu.files"),
    ("/billing", "menu.billing"),
    ("/payments", "menu.payments"),
    ("/members", "menu.members"),
    ("/nodes", "menu.nodes"),
    ("/enrol", "menu.enrol"),
    ("/tariffs", "menu.tariffs"),
    ("/markets", "menu.markets"),
    ("/settings", "menu.settings"),
)
_ONLY_WITH_CHAIN = ("/nodes", "/enrol", "/markets")


def framed(site: Site, premises: Premises) -> Site:
    home = premises.home
    community = home.community() if not home.is_empty else Community()
    menu = tuple(entry for entry in MENU if not home.is_empty and (home.has_chain or entry[0] not in _ONLY_WITH_CHAIN))
    calendar = partial(local_calendar, community.zone)
    return replace(site, community=community.name, currency=community.currency, calendar=calendar, menu=menu)


def renew_site(visit: Visit, premises: Premises) -> bool:
    """Whether the folder has changed in a way that shows, as when it is founded or gets a chain."""
    site = visit.request.app.state.site = framed(visit.site, premises)
    return (site.community, site.menu) != (visit.site.community, visit.site.menu)
