"""MSCONS, Green Button, .xls and .ods."""

import io
import zipfile
from pathlib import Path

import pytest

from tests.readings.helpers import AUTUMN, channel, expected, noted, read, refusal, times, wh
from tests.readings.test_swiss import START


def mscons(quantities=("220:1,234", "67:0,5"), code="1-1?:1.29.0", day="18", function=9):
    segments = ["UNH+1+MSCONS:D:04B:UN:2.4c", f"BGM+7+A+{function}", f"DTM+137:202506{day}0600?+00:303"]
    segments += ["LOC+172+DE1", "DTM+163:202506162200?+00:303", "LIN+1", f"PIA+5+{code}:SRW"]
    for index, quantity in enumerate(quantities):
        segments += [f"QTY+{quantity}", f"DTM+163:2025061700{15 * index:02}?+02:303"]
        segments += [f"DTM+164:2025061622{15 * index + 15}?+00:303"]
    return "UNA:+,? '" + "'\r\n".join([*segments, f"UNT+{len(segments) + 1}+1", ""])


def test_mscons_directions_units_and_statuses(tmp_path):
    export = mscons(["220:4:KWT", "20:9:KWT", "Z18:8:KWT"], "1-1?:2.29.0")
    readings = read(tmp_path, mscons(), export, mscons(code="1-1?:3.29.0"), mscons(code="7-1?:1.29.0"))
    assert channel(readings, meter="DE1") == {START: 1234, START + 900: 500}
    assert channel(readings, "export") == {START: 1000, START + 1800: 2000}
    assert (readings.curves["DE1"].estimated, readings.provisional) == (b"\0\1\1", {"DE1": [START + 1800]})
    assert noted(readings, "left out 1-1:3.29.0") and noted(readings, "left out 7-1:1.29.0")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_later_mscons_wins(tmp_path, encoding):
    assert list(channel(read(tmp_path, mscons(["220:2"], day="19").encode(encoding), mscons())).values()) == [2000, 500]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (mscons()[:-16], "cut off"),
        (mscons().replace("LIN+1'", ""), "UNT says"),
        (mscons(function=1), "cancels"),
        (mscons(["46:1"]), "status '46'"),
        (mscons(["220:1:K3"]), "unit"),
        (mscons(["220:-1"]), "0 or more"),
        (mscons().replace("?+02:303", ":203"), "offset"),
        (mscons(code="1-1?:1.9.0 G.01"), "OBIS"),
        (mscons().replace("MSCONS", "UTILMD"), "not MSCONS"),
    ],
    ids=range(9),
)
def test_mscons_that_cannot_be_trusted(tmp_path, content, cause):
    assert cause in refusal(tmp_path, content)


def green_button(*curves):
    def entry(own, resource, *related):
        links = "".join(f'<link rel="related" href="{each}"/>' for each in related)
        return f'<entry><link rel="self" href="{own}"/>{links}<content>{resource}</content></entry>'

    entries = [entry("/UsagePoint/1", "<e:UsagePoint/>")]
    for number, (kind, values) in enumerate(curves):
        fields = {"uom": 72, "flowDirection": 1, "accumulationBehaviour": 4, "commodity": 1} | kind
        rows = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>900</e:duration><e:start>{START + 900 * index}</e:start>"
            f"</e:timePeriod><e:value>{value}</e:value></e:IntervalReading>"
            for index, value in enumerate(values)
        )
        own, described = (
            f"/UsagePoint/1/MeterReading/{number}",
            "".join(f"<e:{k}>{v}</e:{k}>" for k, v in fields.items()),
        )
        entries += [entry(own, "<e:MeterReading/>", f"/ReadingType/{number}")]
        entries += [entry(f"{own}/IntervalBlock/1", f"<e:IntervalBlock>{rows}</e:IntervalBlock>")]
        entries.insert(0, entry(f"/ReadingType/{number}", f"<e:ReadingType>{described}</e:ReadingType>"))
    return f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">{"".join(entries)}</feed>'


def test_green_button_follows_its_links(tmp_path):
    feed = green_button(
        ({"powerOfTenMultiplier": -3}, [250_000, 1000]),
        ({"powerOfTenMultiplier": 3, "flowDirection": 19, "defaultQuality": 10}, [2]),
        ({"commodity": 7}, [9, 9]),
        ({"accumulationBehaviour": 1}, [9, 9]),
    )
    readings = read(tmp_path, feed, meter="home")
    assert (channel(readings), channel(readings, "export")) == ({START: 250, START + 900: 1}, {START: 2000})
    assert readings.provisional == {"home": [START]}
    assert noted(readings, "commodity '7'") and noted(readings, "accumulationBehaviour '1'")


def test_green_button_net_and_refusals(tmp_path):
    [curve] = read(tmp_path, green_button(({"flowDirection": 4}, [5, -7]))).curves.values()
    assert (list(curve.imports), list(curve.exports)) == ([5, 0], [0, 7])
    assert "flowDirection '20'" in refusal(tmp_path, green_button(({"flowDirection": 20}, [1])))
    assert "one ReadingType" in refusal(tmp_path, green_button(({}, [1]), ({}, [2])).replace('"related"', '"other"'))


def ods(rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="A">{rows}'
            "</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return data.getvalue()


def test_ods(tmp_path):
    def row(*cells):
        written = (
            f'<table:table-cell office:value-type="{kind}" office:{key}="{value}"/>' for kind, key, value in cells
        )
        return f"<table:table-row>{''.join(written)}</table:table-row>"

    rows = row(*(("string", "string-value", title) for title in ("Datum", "Bezug (kWh)"))) + "".join(
        row(("date", "date-value", start.replace(tzinfo=None).isoformat()), ("float", "value", wh(index) / 1000))
        for index, (start, _) in enumerate(times(AUTUMN))
    )
    assert channel(read(tmp_path, ods(rows))) == expected(AUTUMN)


def test_xls(tmp_path):
    content = Path(__file__).with_name("autumn.xls").read_bytes()
    assert channel(read(tmp_path, content), meter="4711") == expected(AUTUMN)
    assert "damaged" in refusal(tmp_path, content[:600])
