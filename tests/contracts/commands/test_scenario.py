import json
import subprocess
import sys
from datetime import date
from decimal import Decimal
from pathlib import Path

import pytest

from allmend_apps.contracts.assets import Asset, AssetTerms
from allmend_apps.contracts.states import AssetState
from allmend_chain.errors import InputError
from allmend_node.ethereum.settlement import audited_record, unpaid_revenue
from tests.support.community import CALENDAR, DAY

SCRIPT = Path(__file__).parents[3] / "scripts" / "scenario_markets.py"


def test_two_days_from_readings_to_payouts(tmp_path):
    rows = ["timestamp,meter,import_wh,export_wh"]
    for slot in CALENDAR.slots(DAY, DAY + 2):
        time = CALENDAR.local(slot)
        evening = (time.hour == 19) * 1000 * (1 + CALENDAR.day_of(slot) - DAY)
        rows += [f"{time.isoformat()},roof,0,{(time.hour == 12) * 5000}"]
        rows += [f"{time.isoformat()},{house},{100 + evening},0" for house in "abc"]
    (tmp_path / "readings.csv").write_text("\n".join(rows))
    flags = ["--readings", tmp_path / "readings.csv", "--plant", "roof", "--out", tmp_path / "out", "--json"]
    done = subprocess.run([sys.executable, SCRIPT, *flags], capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    markets = [(market["peak_kw"], market["state"], market["to_player"]) for market in result["markets"]]
    assert markets == [("13.2", "AGREED", "30"), ("25.2", "RULED", "29.4")]
    # Eight slots of 300 Wh at 9 cts and 4,700 Wh at 6 cts.
    assert result["revenue"]["deposit"] == result["revenue"]["claimed"] == "2.47"
    assert (result["gains"]["referee"], result["gains"]["ann"]) == ("0.6", "1.235")
    assert sum(map(Decimal, result["gains"].values())) == 0

    # No other record here has a bill of more than one day.
    with audited_record(tmp_path / "out" / "record") as record:
        asset = Asset(1, "", "", AssetTerms("", "", next(record.meters()).address, "", 0, 0), AssetState.ACTIVE, 0)
        with pytest.raises(InputError, match="paid whole: give 2024-06-03 or 2024-06-05"):
            unpaid_revenue(record, asset, 2, since=date(2024, 6, 4))
