"""Every reader refuses a file of a later release, says so, and leaves the file as it is."""

import hashlib
import re
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

from allmend_apps.contracts.deployment import Deployment
from allmend_chain.errors import InputError
from allmend_chain.genesis import Genesis
from allmend_chain.store import Store
from allmend_node.admin import backup
from allmend_node.admin.home import AdminHome
from allmend_node.admin.members import MemberTable
from allmend_node.common.gateways import load_gateways
from allmend_node.invoices.issuer import load_issuer
from allmend_node.meter_node.agent.key_file import load_key
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.config import load_config
from allmend_node.meter_node.control.journal import Journal
from allmend_node.meter_node.enrolment_request import read_request
from allmend_node.meter_node.events import EventLog
from allmend_node.meter_node.spool import Spool
from allmend_node.trustee.exchange import read_openings, read_public_key, read_sums
from allmend_node.trustee.home import TrusteeHome
from allmend_node.validator import upkeep
from allmend_node.validator.descriptor import Descriptor
from allmend_node.validator.home import ValidatorHome
from tests.support.release import FORMAT_1, PASSPHRASE

pytestmark = pytest.mark.usefixtures("community")
REFUSAL = "it has format 99, from a later release. Upgrade Allmend"
READERS = {
    "admin/admin.key": lambda path: AdminHome(path.parent).unlock(PASSPHRASE),
    "admin/admin.toml": load_gateways,
    "admin/genesis.json": Genesis.load,
    "admin/issuer.toml": load_issuer,
    "admin/members.sqlite": MemberTable,
    "admin-backup.zip": lambda path: backup.restore(path, AdminHome(Path("restored"))),
    "audit.sqlite": Store,
    "deployment.json": Deployment.read,
    "escrow-openings.json": lambda path: read_openings(path, ""),
    "escrow-request.json": lambda path: read_sums(path, ""),
    "node/data/events.sqlite": EventLog,
    "node/data/influx-*.sqlite": lambda path: Spool(path, 1000),
    "node/data/node.sqlite": NodeStore,
    "node/enrolment-request.json": read_request,
    "node/node.key": load_key,
    "node/node.toml": load_config,
    "trustee/opened.json": lambda path: TrusteeHome(path.parent).opened(),
    "trustee/trustee-public.json": read_public_key,
    "trustee/trustee.key": lambda path: TrusteeHome(path.parent).unlock(PASSPHRASE),
    "validator/descriptor.json": Descriptor.load,
    "validator/validator.toml": lambda path: ValidatorHome(path.parent).settings(),
    "validator-backup.zip": lambda path: upkeep.restore(ValidatorHome(Path("validator")), path),
}


def later(text):
    return re.sub(r'(format"?\s*[:=]\s*)1', r"\g<1>99", text, count=1)


def make_later(path):
    if path.suffix == ".sqlite":
        with closing(sqlite3.connect(path)) as database:
            database.execute("PRAGMA user_version = 99")
    elif path.suffix == ".zip":
        with zipfile.ZipFile(path) as zipped:
            manifest = zipped.read("contents.json").decode()
        with zipfile.ZipFile(path, "w") as zipped:
            zipped.writestr("contents.json", later(manifest))
    else:
        text = path.read_text()
        path.write_text(later(text) if "format" in text else f"format = 99\n{text}")


@pytest.mark.parametrize("name", READERS)
def test_a_file(name):
    shutil.copy(FORMAT_1 / "contracts" / "deployment.json", ".")
    (path,) = Path().glob(name)
    make_later(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=REFUSAL) as refusal:
        READERS[name](path)
    assert path.name in str(refusal.value) and path.read_bytes() == before


def test_a_record_and_a_tariff_file(run):
    make_later(Path("record"))
    assert REFUSAL in run("audit record", expect=2)
    make_later(Path("tariff.toml"))
    Path("readings.csv").write_text("timestamp,meter,import_wh,export_wh\n2024-06-03T12:00:00+02:00,a,1,0\n")
    assert REFUSAL in run("bill readings.csv --tariff tariff.toml --out bills", expect=2)


def test_an_invoice_run(run):
    manifest = Path("admin/invoices/run-00001/run.json")
    make_later(manifest)
    manifest.with_suffix(".sha256").write_text(hashlib.sha256(manifest.read_bytes()).hexdigest())
    assert REFUSAL in run("invoice verify --home admin", expect=2)


def test_a_relays_journal():
    with closing(NodeStore(Path("node/data/node.sqlite"))) as store:
        store.set_note("relay 1", later(store.note("relay 1")))
        with pytest.raises(InputError, match=REFUSAL):
            Journal(store, "relay 1")
