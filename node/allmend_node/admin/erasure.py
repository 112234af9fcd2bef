"""Forgets a member: in the table, the invoices, the uploads, and every bills.csv, export and backup that we wrote."""

import glob
import shutil
from dataclasses import dataclass, field
from pathlib import Path

from allmend_apps.registry.rules import active_slots
from allmend_apps.tariffs.state_pb2 import Duties
from allmend_chain.errors import AllmendError, InputError
from allmend_chain.files import write_file
from allmend_chain.state import NO_END
from allmend_node.admin import backup
from allmend_node.admin.bills_file import without_member
from allmend_node.admin.copies import BACKUP, EXPORT, digest_of, note_copy
from allmend_node.admin.home import AdminHome
from allmend_node.admin.kept_readings import erase_readings, uninvoiced_meters
from allmend_node.admin.links import revoke_links
from allmend_node.admin.members import Copy, MemberTable
from allmend_node.admin.office import Office
from allmend_node.billing.members import Member
from allmend_node.common import folders
from allmend_node.common.sentences import sentence
from allmend_node.invoices.book import Book
from allmend_node.payments.erasure import forget_member, require_nothing_open


@dataclass(frozen=True)
class Erasure:
    cleaned: list[Path] = field(default_factory=list)
    # Files that may still name the person, each with the reason.
    unreached: dict[Path, str] = field(default_factory=dict)


def forget(office: Office, number: int, force: bool = False, gone: bool = False) -> Erasure:
    """Running it again retries the files that were out of reach. With `gone`, it gives those up."""
    table = office.members
    member = table.get(number)
    if member is None and not (table.is_forgotten(number) or table.copies(number)):
        raise InputError(f"no member has the number {number}: see `allmend admin members`")
    if member and not force:
        _require_settled(office, member)
        require_nothing_open(Book(office.home.invoice_folder), member)
        _require_invoiced(office.home, member)
    with office.home.locked():
        _erase(office.home, table, number)
        return _clean_copies(office.home, table, number, gone)


def _clean_copies(home: AdminHome, table: MemberTable, number: int, gone: bool) -> Erasure:
    erasure = Erasure()
    for copy in table.copies(number):
        path = home.path / copy.path
        try:
            _clean(home, table, copy, number)
            erasure.cleaned.append(path)
        except (AllmendError, OSError) as error:
            # An export is there to be given away.
            if not (gone or (copy.kind == EXPORT and isinstance(error, FileNotFoundError))):
                erasure.unreached[path] = _reason(error)
                # Its file name may well be the person's name, so it cannot stay on our list.
                if copy.kind != EXPORT:
                    continue
        table.drop_mention(copy, number)
    table.purge()
    return erasure


def _require_settled(office: Office, member: Member) -> None:
    """Once the name is gone, nobody can be asked to pay."""
    if not (member.addresses and office.home.has_chain):
        return
    first_open_slot = office.calendar.first_slot(office.community().first_open_day)
    for meter in office.meters().values():
        if meter.address not in member.addresses:
            continue
        label = office.label(meter.address)
        if not meter.retired:
            raise InputError(f"{label} is not retired: run `allmend admin move-out` first, or give --force")
        if "tariffs" in office.charter.apps and (
            active_slots(meter, first_open_slot, NO_END)
            or office.gateway.query(f"/meters/{meter.address}/duties", Duties).statements
        ):
            raise InputError(f"{label} has days without a bill: bill them first, or give --force")


def _require_invoiced(home: AdminHome, member: Member) -> None:
    if meters := uninvoiced_meters(home, member):
        raise InputError(sentence("{meter} has readings that are not invoiced yet (--force)", meter=meters[0]))


def _erase(home: AdminHome, table: MemberTable, number: int) -> None:
    shutil.rmtree(home.path / backup.SCRATCH, ignore_errors=True)
    if member := table.get(number):
        forget_member(Book(home.invoice_folder), member)
        erase_readings(home, member, [other for other in table.all() if other.number != number])
    revoke_links(home, number)
    _erase_keys(home, table, number)
    table.erase(number)


def _erase_keys(home: AdminHome, table: MemberTable, number: int) -> None:
    """Of meters that were reported from files. Without its key, nobody can read a meter's seals on the chain."""
    members = table.all()
    own = {address for member in members if member.number == number for address in member.addresses}
    own |= {each.key for each in table.newcomers() if each.member == number}
    shared = {address for member in members if member.number != number for address in member.addresses}
    for folder in home.reported_folder.glob("*"):
        if folder.name in own - shared:
            shutil.rmtree(folder)


def _clean(home: AdminHome, table: MemberTable, copy: Copy, number: int) -> None:
    path = home.path / copy.path
    # What a crash left of an attempt to write it.
    for draft in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}"):
        draft.unlink()
    unchanged = digest_of(path) == copy.digest
    if copy.kind == BACKUP:
        _clean_backup(home, path, number)
    elif not unchanged:
        raise InputError("it has changed since it was written")
    elif copy.kind == EXPORT:
        path.unlink()
        return
    else:
        write_file(path, without_member(path.read_bytes().decode(), number), private=True)
    note_copy(home, table, path, copy.kind)


def _clean_backup(home: AdminHome, archive: Path, number: int) -> None:
    """All else in it stays as it was on its day."""
    if backup.members_in(archive, home.community_id()) is None:
        raise InputError("it is no readable backup of this community")
    unpacked = AdminHome(home.path / backup.SCRATCH)
    try:
        with folders.new_folder(unpacked.path):
            folders.unpack(archive, backup.KIND, unpacked.path)
        with unpacked.members() as table:
            _erase(unpacked, table, number)
            for copy in table.copies(number):
                path = unpacked.path / copy.path
                if path.resolve().is_relative_to(unpacked.path.resolve()) and path.exists():
                    _clean_or_delete(unpacked, table, copy, number)
                table.drop_mention(copy, number)
            table.purge()
        backup.pack_folder(unpacked, archive)
    finally:
        shutil.rmtree(unpacked.path, ignore_errors=True)


def _clean_or_delete(home: AdminHome, table: MemberTable, copy: Copy, number: int) -> None:
    """Inside a backup nobody can mend a changed file by hand."""
    try:
        _clean(home, table, copy, number)
    except InputError:
        (home.path / copy.path).unlink()


def _reason(error: Exception) -> str:
    if isinstance(error, FileNotFoundError):
        return "it is not there"
    return (error.strerror if isinstance(error, OSError) else None) or str(error)
