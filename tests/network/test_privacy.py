"""Searches all that validators hold, as bytes and as decoded transactions, for names and readings."""

import base64
import json
import struct

import pytest

from allmend_apps.reading import Reading
from allmend_node.devnet.fleet import Fleet
from allmend_node.devnet.network import Devnet
from tests.support.community import DAY, SLOTS, charter

pytestmark = pytest.mark.e2e
NAMES = ["Lindenweg-3", "Seestrasse-18", "Kindergarten"]
ACTIVE = SLOTS[-2:]


def varint(number):
    return bytes([number & 127 | 128]) + varint(number >> 7) if number > 127 else bytes([number])


def spellings(number):
    return [
        str(number).encode(),
        varint(number),
        varint(2 * number),
        *(struct.pack(order, number) for order in ("<Q", ">Q")),
    ]


def found_on_validators(folder, apps):
    # Five bytes as varints, so that no reading turns up in random bytes by chance.
    readings = {
        name: [
            Reading(slot, 270_000_017 + 1_234_577 * (2 * n + s), 290_000_041 + 999_983 * (2 * n + s))
            for s, slot in enumerate(ACTIVE)
        ]
        for n, name in enumerate(NAMES)
    }
    with Devnet.create(folder, charter(apps=apps, reading_bits=32), 1) as devnet, Fleet(devnet, NAMES) as fleet:
        fleet.enrol(ACTIVE.start)
        for home in fleet.households:
            home.feed(readings[home.name])
        fleet.run_rounds(ACTIVE)
        bills = fleet.close_period(DAY + 1).bills
        devnet.gateway.download_record(folder / "record")
    files = [folder / "record", *(path for path in devnet.homes[0].path.rglob("*") if path.is_file())]
    assert {"state.sqlite", "wal", "log"} <= {path.name for path in files}
    txs = [tx for line in (folder / "record").read_text().splitlines() for tx in json.loads(line).get("txs", [])]
    haystack = b"\0".join([*(path.read_bytes() for path in files), *map(base64.b64decode, txs)])

    def holds(number):
        return any(spelling in haystack for spelling in spellings(number))

    assert all(holds(bill.sums[0]) for bill in bills), "a bill's total is public, so the search must find it"
    energies = [wh for own in readings.values() for reading in own for wh in (reading.import_wh, reading.export_wh)]
    return [name for name in NAMES if name.encode() in haystack], [wh for wh in energies if holds(wh)]


def test_auditable_tariffs_alone_leaves_no_name_and_no_reading(tmp_path):
    assert found_on_validators(tmp_path, ("tariffs",)) == ([], [])


def test_the_same_search_finds_the_readings_that_metering_publishes(tmp_path):
    names, readings = found_on_validators(tmp_path, ("tariffs", "metering"))
    assert (names, len(readings)) == ([], 12)
