"""What holds for the whole community, its passphrase and its backup."""

import tempfile
from dataclasses import replace
from pathlib import Path

from fastapi import APIRouter, Response

from allmend_apps.calendar import day_date
from allmend_chain.errors import InputError
from allmend_node.admin.backup import pack_folder
from allmend_node.admin.kept_readings import kept_days
from allmend_node.common.sentences import sentence
from allmend_node.portal.admin.desk import MyDesk
from allmend_node.portal.admin.forms import new_passphrase
from allmend_node.portal.admin.frame import renew_site
from allmend_node.portal.visit import Visitor, attachment

routes = APIRouter(prefix="/settings")


@routes.get("")
def overview(visit: Visitor, desk: MyDesk) -> Response:
    home = desk.premises.home
    return visit.page("admin/settings.html", community=home.community(), chain=home.has_chain, meters=kept_days(home))


@routes.post("")
def save(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        with desk.changing() as office:
            known = office.home.community()
            replace(
                known,
                name=known.name if office.home.has_chain else visit.field("name"),
                links_url=visit.field("links_url").rstrip("/"),
                main_meter=visit.field("main_meter"),
                exclude=tuple(meter for meter in known.exclude if meter in visit.form.getlist("exclude")),
                spread=bool(visit.field("spread")),
            ).save(office.home.community_file)
        renew_site(visit, desk.premises)
        return visit.redirect("/settings", visit.t("settings.done"))

    return visit.answer(act, lambda: overview(visit, desk))


@routes.post("/passphrase")
def change_passphrase(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        present = visit.form.get("present")
        with desk.premises.one_change:
            if not isinstance(present, str) or desk.premises.unlock(present) is None:
                raise InputError(sentence("the present passphrase is wrong"))
            desk.premises.home.save_key(desk.key, new_passphrase(visit))
        return visit.redirect("/settings", visit.t("settings.done"))

    return visit.answer(act, lambda: overview(visit, desk))


@routes.get("/backup")
def backup(desk: MyDesk) -> Response:
    home = desk.premises.home
    with home.locked(), tempfile.TemporaryDirectory(prefix="allmend-backup-") as folder:
        pack_folder(home, archive := Path(folder, "backup.zip"))
        name = f"allmend-{day_date(desk.premises.today())}.zip"
        return Response(archive.read_bytes(), media_type="application/zip", headers=attachment(name))
