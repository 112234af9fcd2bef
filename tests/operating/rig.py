"""What the operating tests share."""

import zipfile
from collections import namedtuple
from datetime import UTC, datetime
from pathlib import Path

from cosmpy.protos.tendermint.types.types_pb2 import LightBlock

from allmend_apps.reading import Reading
from allmend_chain.keys import Key
from allmend_node.admin.home import AdminHome
from allmend_node.meter_node.enrolment_request import write_request
from tests.support.community import charter

PASSPHRASE = "correct horse battery"
TARIFF = """
[[tariff]]
grid_buy = 0.21
grid_sell = 0.06
local_buy = 0.16
local_sell = 0.09
"""
Result = namedtuple("Result", "json err")


def admin_for(net, folder="admin"):
    home = AdminHome(Path(folder))
    home.create(net.genesis, net.admin, PASSPHRASE, [], [net.gateway.url])
    return home


def wait_for_rest(net):
    """A block that changes the state is followed by an empty one. Returns the height at which none is due."""

    def resting_height():
        status = net.gateway.status()
        if not status.height:
            return None
        header = LightBlock.FromString(net.gateway.light_block(status.height)).signed_header.header
        return status.height if header.app_hash == status.app_hash else None

    return net.wait_until(resting_height, "the block that follows a change")


def admin_without_chain(folder="admin"):
    key, home = Key(), AdminHome(Path(folder))
    genesis = charter().genesis("test", datetime.now(UTC), key.address, {bytes(32): 10})
    home.create(genesis, key, PASSPHRASE, [], [])
    return home


def request_file(name, key=None, genesis_hash=""):
    key = key or Key()
    write_request(Path(name), key, genesis_hash)
    return key.address


def gap(slot):
    return Reading(slot, None, None)


def files_holding(text, *folders):
    """Those with that text in their bytes, in their name, or inside them as a ZIP file."""

    def contents(path):
        yield str(path).encode()
        yield path.read_bytes()
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as zipped:
                for name in zipped.namelist():
                    yield name.encode() + zipped.read(name)

    paths = [path for folder in folders for path in Path(folder).rglob("*") if path.is_file()]
    return sorted(path.name for path in paths if any(text.encode() in data for data in contents(path)))
