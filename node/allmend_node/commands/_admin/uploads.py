"""Actions on the readings that the admin's folder keeps."""

from pathlib import Path
from typing import TYPE_CHECKING

from allmend_node.commands._actions import Actions, Flags, whole
from allmend_node.commands._flags import iso_date
from allmend_node.common.console import print_notes
from allmend_node.readings.options import add_reader_flags

if TYPE_CHECKING:
    from allmend_node.admin.office import Office


def configure(actions: Actions) -> None:
    group = actions.group("readings", "Keep the grid operator's files, and see what they cover.")
    add = group.add_task("add", _add, signs=False)
    add("files", type=Path, nargs="+", metavar="FILE", help="files or folders of readings")
    add_reader_flags(add.__self__)  # type: ignore[attr-defined]
    group.add_task("list", _list, signs=False)
    add = group.add_task("remove", _remove, signs=False)
    add("number", type=whole(1, 10**9), metavar="NUMBER", help="the upload's, as `list` shows it")
    add = group.add_task("gaps", _gaps, signs=False)
    add(
        "--from",
        dest="first",
        type=iso_date,
        metavar="DATE",
        help="to the end of its month (default: the next to invoice)",
    )


def _add(flags: Flags, office: "Office") -> object:
    """Read files and keep them. Flags for a table hold for later tables with the same titles too."""
    import time

    from allmend_chain.errors import InputError
    from allmend_node.admin.incoming import files_at
    from allmend_node.admin.uploads import Uploads
    from allmend_node.readings.options import ReadOptions

    if flags.main_meter or flags.spread:
        raise InputError(f"`main_meter` and `spread` hold for all uploads: set them in {office.home.community_file}")
    with Uploads(office.home) as uploads:
        upload = uploads.read(files_at(flags.files), ReadOptions.from_flags(flags), office.home.community().zone)
        print_notes(upload.readings.notes)
        return {"upload": uploads.keep(upload, time.time()), "meters": len(upload.readings.curves)}


def _list(_: Flags, office: "Office") -> object:
    """List the uploads, the latest first."""
    from allmend_node.admin.kept_readings import days_touched
    from allmend_node.admin.uploads import Uploads
    from allmend_node.common.times import format_day

    calendar = office.home.local_calendar()
    with Uploads(office.home) as uploads:
        return [
            {"upload": each.number, "files": len(each.files), "meters": each.meters}
            | {"from": format_day(days[0]), "to": format_day(days[-1])}
            for each in uploads.all()
            for days in [days_touched(calendar, each.seconds)]
        ]


def _remove(flags: Flags, office: "Office") -> object:
    """Remove an upload. Invoices that were issued from it stay as they are."""
    from allmend_node.admin.uploads import Uploads

    with Uploads(office.home) as uploads:
        uploads.remove(flags.number)
    return {"removed": flags.number}


def _gaps(flags: Flags, office: "Office") -> object:
    """Count each meter's missing and estimated quarter-hours in a month."""
    import time

    from allmend_apps.calendar import day_number
    from allmend_chain.errors import InputError
    from allmend_node.admin.coverage import coverage
    from allmend_node.admin.file_billing import next_days, rest_of_month
    from allmend_node.common.times import format_day

    days = rest_of_month(day_number(flags.first)) if flags.first else next_days(office.home)
    if not days:
        raise InputError("no readings are kept yet: run `allmend admin readings add`")
    today = office.home.local_calendar().day_of(int(time.time()))
    return [
        {
            "meter": meter,
            "missing": sum(each.missing for each in own),
            "estimated": sum(each.estimated for each in own),
            "first_gap": next((format_day(day) for day, each in zip(days, own, strict=True) if each.missing), None),
        }
        for meter, own in coverage(office, days, today).items()
    ]
