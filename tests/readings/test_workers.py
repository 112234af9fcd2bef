"""Many files are read on every core, with the results of reading them one by one."""

import csv
import io
import random
import subprocess
import sys
from pathlib import Path

import pytest

from allmend_node.readings import rows as splitting
from allmend_node.readings.rows import ListRows
from allmend_node.readings.tidy import tidy_csv
from tests.billing.helpers import curve
from tests.readings.helpers import kwh, table
from tests.readings.test_sources import zipped

# Only a process without threads forks. Each worker leaves a mark.
SCRIPT = """
import os, sys
from allmend_node.cli import main
from allmend_node.readings import reader, sources, workers
sources._FREE_TIMES = 500
reader.WORKERS_AFTER_BYTES = workers.WORKERS_FROM_SLOTS = int(sys.argv[1])
parent, batch = os.getpid(), workers._batch
def in_a_worker(part):
    assert os.getpid() != parent
    return batch(part)
workers._batch = in_a_worker
workers.os.sched_getaffinity = lambda _: {0, 1}
os.register_at_fork(after_in_child=lambda: open(sys.argv[2], "w").close())
sys.exit(main(sys.argv[3:]))
"""


def both_ways(folder, *flags, action="readings", written=()):
    results = []
    for after in (1, 10**9):
        mark = folder / f".forked-{after}"
        command = [sys.executable, "-c", SCRIPT, str(after), mark, action, folder, *flags]
        run = subprocess.run(command, capture_output=True, text=True, timeout=300)
        assert mark.exists() == (after == 1), run.stderr
        results.append((run.returncode, run.stdout, sorted(run.stderr.splitlines()), *map(Path.read_text, written)))
    assert results[0] == results[1]
    return results[0]


@pytest.mark.e2e
def test_no_file_is_read_by_anothers_layout(tmp_path):
    files = {
        "a": ("Beginn;Bezug kWh", kwh),
        "b": ("Beginn;Bezug kWh", lambda wh: kwh(wh + 1)),
        "c": ("Beginn;Einspeisung kWh", kwh),
        "d": ("Ende;Bezug kWh", kwh),
        "e": ("Beginn;Bezug Wh", str),
        "f": ("Beginn;Kanal kWh", kwh),
        "g": ("Beginn;Bezug kW", kwh),
    }
    for name, (header, cell) in files.items():
        text = table(header, lambda start, _, wh, cell=cell: f"{start:%d.%m.%Y %H:%M};{cell(wh)}")
        (tmp_path / f"{name}.csv").write_text(text)
    (tmp_path / "dd.txt").write_text("A letter")
    code, out, notes = both_ways(tmp_path, "--column", "Kanal kWh=export")
    assert code == 0 and any("passed over" in note for note in notes)
    assert {row["meter"] for row in csv.DictReader(io.StringIO(out)) if row["export_wh"]} == {"c", "f"}
    (tmp_path / "f.csv").write_text((tmp_path / "f.csv").read_text().replace(" kWh", ""))
    code, _, notes = both_ways(tmp_path)
    assert code == 2 and "f.csv" in notes[0] and "--unit" in notes[0]


@pytest.mark.e2e
def test_the_times_that_workers_read_count_for_their_archive(tmp_path):
    def member(day):
        return table("Beginn;Bezug Wh", lambda start, *_: f"{start:%d.%m.%Y %H:%M};0", f"2025-06-{day}")

    (tmp_path / "a.zip").write_bytes(zipped(**{name: member(day) for day, name in enumerate("abcdef", 10)}))
    code, _, notes = both_ways(tmp_path)
    assert code == 2 and "a.zip/f: more than 500 different times" in notes[0]


@pytest.mark.e2e
def test_bills_and_doubts_are_the_same_on_every_core(tmp_path):
    meters = {f"m{number:02}": [(100 * number + slot, 0) for slot in range(96)] for number in range(1, 20)}
    meters |= {"m07": [(0, 0)] * 96, "m18": [(0, 0)] * 96, "roof": [(0, 400 * slot) for slot in range(96)]}
    (tmp_path / "a.csv").write_text("".join(tidy_csv({name: curve(own) for name, own in meters.items()}, "UTC")))
    out = tmp_path / ".out"
    code, _, notes, bills = both_ways(tmp_path, "--out", out, action="bill", written=[out / "bills.csv"])
    assert code == 0 and [note[-10:] for note in notes] == ["[zero:m07]", "[zero:m18]"]
    imported = {row["meter"]: int(row["import_wh"]) for row in csv.DictReader(io.StringIO(bills))}
    assert imported == {name: sum(wh for wh, _ in own) for name, own in meters.items()}
    code, report, _ = both_ways(tmp_path, "--check")
    assert code == 1 and report.count("reads zero") == 2


@pytest.mark.parametrize("part", [1, 6, 2**14])
def test_the_quick_way_to_split_gives_the_same_cells(monkeypatch, part):
    monkeypatch.setattr(splitting, "_PART_CHARACTERS", part)
    chance, quick = random.Random(16), 0
    for _ in range(3000):
        text = "".join(chance.choices(["a;b\n", "1;\n", ";", "\n", "c", " ", '"'], [20, 9, 1, 1, 1, 1, 1], k=5))
        if rows := ListRows.of_plain(text, ";", 1, 3):
            usual = ListRows.of(csv.reader(io.StringIO(text), delimiter=";", skipinitialspace=True), 1, 3)
            assert [rows.column(at) for at in range(4)] == [usual.column(at) for at in range(4)], text
            quick += 1
    assert 1000 < quick < 3000
