import csv
import json
import re
import signal
import socket
import subprocess
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from allmend_node.common.processes import end_with_parent
from tests.support.cli import ALLMEND

pytestmark = pytest.mark.e2e


def test_the_demo_serves_all_three_sites_goes_on_and_ends_cleanly(tab, tmp_path):
    # Two quarter-hours of the demo's day, and the first of the next.
    stamps = ("2024-06-03T23:30", "2024-06-03T23:45", "2024-06-04T00:00")
    energy = {"a": "3000,0", "b": "2000,0", "c": "0,4000"}
    rows = [f"{stamp}+02:00,{name},{wh}\n" for stamp in stamps for name, wh in energy.items()]
    (tmp_path / "in.csv").write_text("timestamp,meter,import_wh,export_wh\n" + "".join(rows))
    flags = ["--readings", tmp_path / "in.csv", "--validators", "1", "--private", "--serve", "--json"]
    command = [*ALLMEND, "demo", *flags, "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, preexec_fn=end_with_parent) as demo:
        try:
            pages = json.loads(demo.stdout.readline())["pages"]
            tab.open(pages["community"] + "chain")
            expect(tab.page.locator("#rounds tbody tr").first).to_contain_text(
                re.compile(r"4 June 2024, 00:00\s*Tallied")
            )
            codes = dict(csv.reader((tmp_path / "access-codes.csv").read_text().splitlines()[1:]))
            assert len(set(codes.values())) == 3 and codes[pages["meter"]] == pages["access_code"]
            tab.sign_in(pages["member"], codes["b"])
            assert tab.text("#running .headline") == "CHF 0.34"
            tab.sign_in(pages["admin"], pages["passphrase"])
            tab.follow("Members")
            assert {name: row[1] for name, row in tab.rows("#meters").items()} == dict.fromkeys("abc", "Reporting")
        finally:
            demo.send_signal(signal.SIGINT)
        assert demo.stdout.read() == b""
    assert demo.returncode == 0 and not (tmp_path / "access-codes.csv").exists()
    for site in ("community", "member", "admin"):
        with socket.socket() as probe:
            assert probe.connect_ex(("127.0.0.1", urlsplit(pages[site]).port))
