"""Folders, archives, workbooks, and the two engines."""

import gzip
import io
import zipfile
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from allmend_chain.errors import InputError
from allmend_node.readings import frames, sheets, sources
from allmend_node.readings.reader import read_files
from tests.readings.helpers import AUTUMN, channel, expected, noted, read, refusal, table, times, wh
from tests.readings.test_swiss import sdat
from tests.readings.test_tables import LAYOUTS, TIDY


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def test_a_folder_with_archives_and_other_files(tmp_path):
    (tmp_path / "deep").mkdir()
    (tmp_path / "deep/a.xml.gz").write_bytes(gzip.compress(sdat([1, 2, 3]).encode()))
    (tmp_path / "b.zip").write_bytes(zipped(inner=TIDY, readme="Hello"))
    (tmp_path / "tallies.csv").write_text("timestamp,meters,import_wh,export_wh,buy_price\n2025-06-17T00:00Z,3,1,1,0.2")
    (tmp_path / ".hidden.csv").write_text(TIDY.replace(",a,", ",hidden,"))
    readings = read_files([tmp_path, tmp_path / "b.zip"])
    assert list(readings.curves) == ["CH1", "a"]
    assert readings.findings["a"].duplicates == 0
    assert noted(readings, "readme: passed over") and noted(readings, "tallies.csv: passed over")


def test_a_broken_table_in_a_folder_is_not_passed_over(tmp_path):
    (tmp_path / "a.csv").write_text(TIDY + "2025-06-17T00:15:00+02:00,a,x,0")
    with pytest.raises(InputError, match=r"a\.csv: line 3"):
        read_files([tmp_path])


@pytest.mark.parametrize("packed", [gzip.compress(bytes(5000)), zipped(a=bytes(5000))], ids=["gzip", "zip"])
def test_what_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch, packed):
    monkeypatch.setattr(sources, "MAX_WHOLE_BYTES", 4000)
    assert "MiB" in refusal(tmp_path, packed)


@pytest.mark.parametrize("apart", [False, True])
def test_a_workbook(tmp_path, apart):
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    sheet = book.create_sheet("Daten")
    sheet.append(["Zählpunkt", 4711])
    sheet.append(["Datum", *["Zeit"] * apart, "Bezug (kWh)"])
    for index, (start, _) in enumerate(times(AUTUMN)):
        sheet.append([*((start.date(), start.time()) if apart else [start.replace(tzinfo=None)]), wh(index) / 1000])
    book.save(data := io.BytesIO())
    assert channel(read(tmp_path, data.getvalue()), meter="4711") == expected(AUTUMN)


def outcome(folder, content):
    try:
        readings = read(folder, content)
        return readings.curves, readings.notes
    except InputError as error:
        return str(error)


ODD = [
    "\n\n",
    "Total,,5,5\n",
    '2025-06-17T00:15Z,"b, ""c""",2\n',
    '2025-06-17T00:15Z, "b",2\n',
    "2025-06-17T00:15Z,a,1,1,,,x\n",
    "\n2025-06-17T00:15Z,a,?!,1",
]


@pytest.mark.e2e
def test_both_engines_agree(tmp_path, monkeypatch):
    contents = [table(*layout, AUTUMN) for layout in LAYOUTS.values()] + [TIDY + odd for odd in ODD]
    plain = [outcome(tmp_path, content) for content in contents]
    used, split = [], frames.FrameRows.of
    monkeypatch.setattr(frames.FrameRows, "of", lambda *arguments: used.append(split(*arguments)) or used[-1])
    monkeypatch.setattr(sheets, "ENGINE_FROM_BYTES", 0)
    monkeypatch.setattr(frames, "_CHUNK_CHARACTERS", 1500)
    assert [outcome(tmp_path, content) for content in contents] == plain
    assert sum(rows is not None for rows in used) >= len(LAYOUTS)


SEEDS = ["\n".join(table(*layout).splitlines()[:12]) for layout in LAYOUTS.values()] + [sdat([1, 2, 3])]


@pytest.mark.e2e
@settings(max_examples=300)
@given(
    st.sampled_from(SEEDS),
    st.lists(st.tuples(st.integers(0, 900), st.integers(0, 40), st.text('019.,;:-"\n /Tä<', max_size=3)), max_size=3),
)
def test_damage_gives_readings_or_one_line(tmp_path_factory, text, edits):
    for at, length, new in edits:
        text = text[:at] + new + text[at + length :]
    result = outcome(tmp_path_factory.getbasetemp(), text)
    assert "\n" not in result if isinstance(result, str) else result[0]


def test_members_of_one_name_are_all_read(tmp_path):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive, pytest.warns(UserWarning, match="Duplicate name"):
        for meter in "ab":
            archive.writestr("export.csv", TIDY.replace(",a,", f",{meter},"))
    assert list(read(tmp_path, data.getvalue()).curves) == ["a", "b"]


def test_a_link_in_a_folder_is_followed_or_refused(tmp_path):
    for folder, meter in (("in", "a"), ("elsewhere", "b")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "file.csv").write_text(TIDY.replace(",a,", f",{meter},"))
    (tmp_path / "in/linked").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "elsewhere/back").symlink_to(tmp_path / "in")
    (tmp_path / "in/.lock").symlink_to(tmp_path / "nothing")
    assert list(read_files([tmp_path / "in"]).curves) == ["a", "b"]
    (tmp_path / "in/c.csv").symlink_to(tmp_path / "nothing")
    with pytest.raises(InputError, match=r"c\.csv: the link leads nowhere"):
        read_files([tmp_path / "in"])


def test_a_folder_that_cannot_be_listed_is_not_passed_over(tmp_path, monkeypatch):
    def listed(folder, usual=Path.iterdir):
        if str(folder).endswith("locked"):
            raise PermissionError(13, "Permission denied", str(folder))
        return usual(folder)

    (tmp_path / "locked").mkdir()
    (tmp_path / "a.csv").write_text(TIDY)
    monkeypatch.setattr(Path, "iterdir", listed)
    with pytest.raises(PermissionError, match="locked"):
        read_files([tmp_path])


@pytest.mark.parametrize("has_engine", [False, True])
def test_an_unclosed_quote_does_not_swallow_the_rows_below(tmp_path, monkeypatch, has_engine):
    monkeypatch.setattr(sheets, "ENGINE_FROM_BYTES", 0 if has_engine else 2**23)
    lines = table("Beginn;Bezug Wh;Bemerkung", lambda start, _, wh: f"{start:%d.%m.%Y %H:%M};{wh};").splitlines()
    lines[60] += '"new meter'
    assert "line 61: a quote is never closed" in refusal(tmp_path, "\n".join(lines))
    lines[60] += '\nfitted"'
    assert channel(read(tmp_path, "\n".join(lines))) == expected()


def test_an_archives_members_share_its_limit_of_times(tmp_path, monkeypatch):
    def member(day):
        return table("Beginn;Bezug Wh", lambda start, _, wh: f"{start:%d.%m.%Y %H:%M};0", f"2025-06-{day}")

    monkeypatch.setattr(sources, "_FREE_TIMES", 500)
    assert len(read(tmp_path, zipped(**{name: member(10) for name in "abcdef"})).curves) == 6
    spread = zipped(**{name: member(day) for day, name in enumerate("abcdef", 10)})
    assert "f: more than 500 different times" in refusal(tmp_path, spread)
