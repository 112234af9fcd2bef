"""A block's time is when the block before it was signed, which on an idle chain is long ago."""

import os
import time

import pytest

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_apps.reading import Reading
from allmend_apps.tariffs.state_pb2 import TallyList
from allmend_chain.record import read_blocks, read_genesis
from allmend_node.devnet.fleet import Fleet
from allmend_node.devnet.network import Devnet
from tests.support.community import charter

WINDOW = 6


@pytest.mark.e2e
def test_the_latest_slot_is_tallied_after_an_idle_spell_longer_than_all_windows(tmp_path):
    """With ALLMEND_WAIT_FOR_SLOT set, the spell lasts until a quarter-hour ends, which takes up to 15 minutes."""
    settings = charter(first_day=int(time.time()) // DAY_SECONDS - 1, window_ms=1000 * WINDOW)
    with Devnet.create(tmp_path, settings, 1) as devnet, Fleet(devnet, "abc") as fleet:
        fleet.enrol(int(time.time()) // SLOT_SECONDS * SLOT_SECONDS - SLOT_SECONDS)
        time.sleep(2)
        idle_height = devnet.gateway.status().height
        time.sleep(3 * WINDOW + 1)
        if os.environ.get("ALLMEND_WAIT_FOR_SLOT"):
            time.sleep(SLOT_SECONDS - time.time() % SLOT_SECONDS)
        woken = time.time()
        assert devnet.gateway.status().height <= idle_height + 1

        slot = int(woken) // SLOT_SECONDS * SLOT_SECONDS - SLOT_SECONDS
        for home in fleet.households:
            home.feed([Reading(slot, 100, 10)])
        fleet.run_rounds(range(slot, slot + 1, SLOT_SECONDS))

        (tally,) = devnet.gateway.query("/tallies", TallyList).tallies
        assert (tally.meters, tally.import_wh, tally.export_wh, list(tally.dropouts)) == (3, 300, 30, [])
        devnet.gateway.download_record(tmp_path / "record")
    with (tmp_path / "record").open("rb") as file:
        read_genesis(file)
        times = [block.header.time.seconds for block in read_blocks(file) if any(b"MsgSeal" in tx for tx in block.txs)]
    # So no slot that had ended by then could be refused as coming from the future.
    assert min(times) >= int(woken)
