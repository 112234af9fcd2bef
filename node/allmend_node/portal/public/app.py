"""The public site."""

from starlette.types import ASGIApp

from allmend_apps.charter import Charter
from allmend_apps.registry.rules import calendar
from allmend_chain.ledger import Ledger
from allmend_node.portal.language import load_texts
from allmend_node.portal.public import auditor, community
from allmend_node.portal.public.audit_run import AuditRunner
from allmend_node.portal.public.facts import Facts
from allmend_node.portal.roots import PUBLIC
from allmend_node.portal.site import create_site, templates
from allmend_node.portal.visit import Site
from allmend_node.validator.home import Settings, ValidatorHome, local_url

MENU = (("/", "menu.now"), ("/energy", "menu.energy"), ("/chain", "menu.chain"), ("/audit", "menu.audit"))


def public_pages(ledger: Ledger, home: ValidatorHome, settings: Settings) -> ASGIApp:
    charter, kit = Charter.of(ledger.machine.genesis), templates()
    # Compiling them later would hold up the event loop.
    for name in kit.list_templates(filter_func=lambda name: not name.startswith(("member/", "admin/"))):
        kit.get_template(name)
    keeps_record = not (settings.retain_blocks or settings.sync_rpc_servers)
    audits = AuditRunner(local_url(settings.gateway_listen), home.path / "audit") if keeps_record else None
    texts = load_texts("common", "public")
    site = Site("public", PUBLIC, charter.name, charter.currency, lambda: calendar(ledger.store), MENU, kit, texts)
    facts = Facts(ledger.store, ledger.machine.genesis, charter, audits)
    return create_site(site, [community.routes, auditor.routes, auditor.short_links], facts)
