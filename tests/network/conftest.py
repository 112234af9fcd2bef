import pytest

from allmend_apps.prepaid.messages_pb2 import MsgTopUp
from allmend_apps.reading import Reading
from allmend_node.devnet.fleet import Fleet
from allmend_node.devnet.network import Devnet
from tests.support.community import SLOTS, charter


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """One validator with all three apps, and three meters that have tallied the day's last two slots."""
    settings = charter(apps=("tariffs", "metering", "prepaid"))
    with Devnet.create(tmp_path_factory.mktemp("devnet"), settings, 1) as devnet, Fleet(devnet, "abc") as fleet:
        fleet.enrol(SLOTS[-2])
        devnet.administer([MsgTopUp(meter=home.key.address, amount=5000) for home in fleet.households])
        for home in fleet.households:
            home.feed(Reading(slot, 1000, 0) for slot in SLOTS[-2:])
        fleet.run_rounds(SLOTS[-2:])
        yield fleet
