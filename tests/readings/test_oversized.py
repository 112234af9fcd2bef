"""Small files that stand for huge tables."""

import gzip
import io
import resource
import subprocess
import sys
import zipfile
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest

from tests.readings.helpers import refusal
from tests.readings.test_other_formats import ods
from tests.readings.test_sources import zipped
from tests.readings.test_swiss import sdat

TITLES = "timestamp,meter,import_wh,export_wh\n"
ROW = "2025-06-17T00:00Z,a,1,0\n"


def xlsx(rows):
    openpyxl.Workbook().save(data := io.BytesIO())
    parts = {name: zipfile.ZipFile(data).read(name) for name in zipfile.ZipFile(data).namelist()}
    sheet = '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
    return zipped(**parts | {"xl/worksheets/sheet1.xml": f"{sheet}<sheetData>{rows}</sheetData></worksheet>"})


def scattered(pairs):
    return TITLES + "".join(f"{year}-06-17T00:00Z,m{meter},1,0\n" for meter, year in pairs)


def empty_blocks():
    head, rest = sdat([]).replace("2025-06-16T22:45", "2050-06-16T22:45").split("<r:MeteringData>")
    block, tail = rest.split("</r:MeteringData>")
    return head + f"<r:MeteringData>{block}</r:MeteringData>" * 300 + tail


CELL = '<table:table-cell table:number-columns-repeated="9000" office:value-type="float" office:value="1"/>'
CASES = {
    "years apart": lambda: scattered((meter, year) for meter in range(200) for year in (1997, 2025)),
    "meters apart": lambda: scattered((meter, 1997 + meter % 29) for meter in range(200)),
    "layers": lambda: scattered([(0, 1997), (0, 2025)] * 99),
    "short rows": lambda: TITLES.strip() + ",x" * 4000 + "\n" + ROW * 40_000,
    "zip of rows": lambda: zipped(a=TITLES + ROW * 2_000_000),
    "zip of blank lines": lambda: zipped(a=TITLES + ROW + "\n" * 30_000_000),
    "nested zips": lambda: zipped(
        **dict.fromkeys(map(str, range(200)), zipped(a=TITLES + ROW + " " * 99_000 + "\n" * 10**6))
    ),
    "gzip of elements": lambda: gzip.compress(b"<a>" + b"<b/>" * 7_000_000 + b"</a>"),
    "empty curves": empty_blocks,
    "xlsx of cells": lambda: xlsx(("<row>" + "<c><v>1</v></c>" * 100 + "</row>") * 20_000),
    "xlsx with far cells": lambda: xlsx("".join(f'<row><c r="XFD{n}"><v>1</v></c></row>' for n in range(1, 9000))),
    "ods of repeats": lambda: ods(f'<table:table-row table:number-rows-repeated="9000">{CELL}</table:table-row>'),
}


def read_within_a_gigabyte(tmp_path, content):
    (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
    return subprocess.run(
        [sys.executable, "-c", "import sys, allmend_node.cli as c; sys.exit(c.main())", "readings", tmp_path / "file"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9)),
    )


@pytest.mark.e2e
def test_a_large_table_is_read_within_a_gigabyte(tmp_path):
    rows = "".join(f"2025-06-17T00:00Z,{meter:0200},1,0\n" for meter in range(500)) + f"# {'-' * 999}\n" * 8500
    run = read_within_a_gigabyte(tmp_path, TITLES + rows)
    assert (run.returncode, run.stdout.count("\n")) == (0, 501), run.stderr[-300:]


@pytest.mark.e2e
def test_an_archive_with_very_many_times_is_refused_before_they_are_read(tmp_path):
    first = datetime(2015, 1, 1, tzinfo=UTC)
    rows = "".join(f"{first + timedelta(minutes=15 * row):%d %b %Y %H:%M} UTC,1\n" for row in range(200_001))
    assert "more than 200000 different times" in refusal(tmp_path, zipped(a="Start,Wh\n" + rows))


@pytest.mark.e2e
@pytest.mark.parametrize("case", CASES)
def test_it_is_refused_within_a_gigabyte(tmp_path, case):
    run = read_within_a_gigabyte(tmp_path, CASES[case]())
    assert run.returncode == 2 and "Traceback" not in run.stderr, run.stderr
    assert "not enough memory" not in run.stderr
