"""Who sends the invoices, and the bank account."""

from dataclasses import asdict

import tomlkit
from fastapi import APIRouter, Response
from starlette.datastructures import UploadFile

from allmend_node.admin.paperwork import install_issuer
from allmend_node.billing.members import PERSON_FIELDS
from allmend_node.common.settings import FORMAT, toml_text
from allmend_node.invoices.issuer import MAX_LOGO_BYTES, Issuer, in_fours, load_issuer
from allmend_node.portal.admin.desk import Desk, MyDesk
from allmend_node.portal.admin.forms import require_email, require_iban
from allmend_node.portal.admin.steps import first_steps, next_step
from allmend_node.portal.visit import Visitor

_TEXTS = (*PERSON_FIELDS, "iban", "bic", "vat_id", "record_url", "portal_url", "text")
_COUNTRIES = {"zev": "CH", "leg": "CH", "at-eeg": "AT", "de-sharing": "DE", "fr-acc": "FR"}
routes = APIRouter(prefix="/billing")


@routes.get("/sender")
def sender(visit: Visitor, desk: MyDesk) -> Response:
    home, issuer = desk.premises.home, issuer_of(desk)
    if issuer:
        known = (
            asdict(issuer) | asdict(issuer.person) | {"text": issuer.texts.get("", ""), "iban": in_fours(issuer.iban)}
        )
    else:
        community = home.community()
        known = {
            "name": community.name,
            "country": _COUNTRIES.get(community.regime, ""),
            "payment_days": Issuer.payment_days,
        }
    return visit.page("admin/sender.html", known=known, chain=home.has_chain, steps=first_steps(home))


@routes.post("/sender")
def save_sender(visit: Visitor, desk: MyDesk) -> Response:
    home = desk.premises.home

    def act() -> Response:
        require_email(visit.field("email"))
        require_iban(visit.field("iban"))
        with desk.premises.one_change:
            # What the form does not show stays as it is.
            file = tomlkit.parse(toml_text(home.issuer_file.read_bytes()) if home.issuer_file.exists() else "")
            days, logo, pictures = visit.field("payment_days")[:9], visit.form.get("logo"), {}
            file.update({"format": FORMAT, "payment_days": int(days) if days.isdecimal() else days})
            file.update({name: visit.field(name) for name in _TEXTS if name in visit.form})
            if isinstance(logo, UploadFile) and logo.filename:
                content = logo.file.read(MAX_LOGO_BYTES + 1)
                file["logo"] = name = "logo.png" if content.startswith(b"\x89PNG") else "logo.jpg"
                pictures[name] = content
            elif visit.field("no_logo"):
                file["logo"] = ""
            install_issuer(home, tomlkit.dumps(file).encode(), pictures)
        return visit.redirect(next_step(home, "/billing"), visit.t("sender.done"))

    return visit.answer(act, lambda: sender(visit, desk))


def issuer_of(desk: Desk) -> Issuer | None:
    path = desk.premises.home.issuer_file
    return load_issuer(path) if path.exists() else None
