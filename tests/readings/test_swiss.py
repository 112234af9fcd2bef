import pytest

from tests.readings.helpers import channel, noted, read, refusal

START = 1750111200  # 17 June 2025, 00:00 in Zurich


def sdat(volumes, created="18", point="Consumption", condition=None, status=9, unit="KWH"):
    mark = f"<r:Condition>{condition}</r:Condition>" if condition else ""
    observations = "".join(
        f"<r:Observation><r:Position><r:Sequence>{at}</r:Sequence></r:Position><r:Volume>{volume}</r:Volume>{mark}</r:Observation>"
        for at, volume in enumerate(volumes, 1)
        if volume is not None
    )
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<r:ValidatedMeteredData_12 xmlns:r="http://www.strom.ch"><r:ValidatedMeteredData_HeaderInformation><r:InstanceDocument>
<r:Creation>2025-06-{created}T06:00:00Z</r:Creation><r:Status>{status}</r:Status></r:InstanceDocument>
</r:ValidatedMeteredData_HeaderInformation><r:MeteringData><r:Interval>
<r:StartDateTime>2025-06-16T22:00:00Z</r:StartDateTime><r:EndDateTime>2025-06-16T22:45:00Z</r:EndDateTime></r:Interval>
<r:Resolution><r:Resolution>15</r:Resolution><r:Unit>MIN</r:Unit></r:Resolution>
<r:{point}MeteringPoint><r:VSENationalID>CH1</r:VSENationalID></r:{point}MeteringPoint>
<r:Product><r:MeasureUnit>{unit}</r:MeasureUnit></r:Product>{observations}</r:MeteringData></r:ValidatedMeteredData_12>"""


def esl(*periods):
    body = "".join(
        f'<TimePeriod end="{end}"><ValueRow obis="1-1:1.8.1" value="{high}" status="V"/>'
        f'<ValueRow obis="1-1:1.8.2" value="{low}" status="V"/><ValueRow obis="1-1:1.6.1" value="7" status="V"/>'
        '<ValueRow obis="1-1:5.8.1" value="3" status="V"/></TimePeriod>'
        for end, high, low in periods
    )
    return f'<ESLBillingData><Meter factoryNo="77">{body}</Meter></ESLBillingData>'


def values(readings):
    return [reading.import_wh for reading in readings.curves["CH1"]]


def test_both_directions_make_one_meter(tmp_path):
    readings = read(tmp_path, sdat(["1.200", None, "0.3"]), sdat([0, 1, 2], point="Production").encode("utf-16"))
    assert channel(readings) == {START: 1200, START + 1800: 300}
    assert list(channel(readings, "export").values()) == [0, 1000, 2000]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("earlier", "later", "outcome"),
    [
        (sdat([0, 0, 0], condition=21), sdat([1, 2, 3], "19"), [1000, 2000, 3000]),
        (sdat([1, 2, 3]), sdat([4, None, 6], "19", status=5), [4000, 2000, 6000]),
        (sdat([1, 2, 3]), sdat([4, 5, 6], "19", condition=56), [4000, 5000, 6000]),
        (sdat([1, 2, 3]), sdat([0, 0, 0], "19", condition=21), [1000, 2000, 3000]),
        (sdat([1, 2, 3]), sdat([1, 2, 3], "19", status=1), [None, None, None]),
    ],
    ids=["final", "replacement", "substitute", "provisional again", "cancellation"],
)
def test_deliveries_replace_each_other_by_their_date(tmp_path, earlier, later, outcome, order):
    assert values(read(tmp_path, *[earlier, later][::order])) == outcome


def test_provisional_values_are_estimates(tmp_path):
    readings = read(tmp_path, sdat([0, 0, 0], condition=21))
    assert readings.curves["CH1"].estimated == b"\1\1\1"
    assert noted(readings, "3 quarter-hours are provisional")


def test_reactive_energy_is_left_out(tmp_path):
    assert values(read(tmp_path, sdat([1, 2, 3]), sdat([9, 9, 9], "19", unit="K3"))) == [1000, 2000, 3000]


def test_registers_from_several_files_give_totals(tmp_path):
    files = esl(("2025-02-01T00:00:00", "100.5", "200")), esl(("2025-03-01T00:00:00", "200.5", "368.8"))
    readings = read(tmp_path, *files)
    assert [span.wh for span in readings.findings["77"].spans["import"]] == [268_800]
    assert channel(readings) == {}
    assert list(channel(read(tmp_path, *files, spread=True)).values()) == [100] * 28 * 96


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_off(tmp_path, encoding):
    (tmp_path / "secret").write_text("99")
    declared = f'<!DOCTYPE x [<!ENTITY e SYSTEM "file://{tmp_path}/secret">]>' + esl(("2025-02-01T00:00:00", "&e;", 1))
    assert "DOCTYPE" in refusal(tmp_path, declared.encode(encoding))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (sdat([1, 2, 3])[:-30], "not well-formed"),
        (sdat([1, 2, 3, 4]), "observation 4"),
        (sdat([1, "x", 3]), "'x' is not a number"),
        (sdat([1, -2, 3]), "negative"),
        (sdat([1], created="99"), "not a valid time"),
        (sdat([1]).replace(">15<", ">0<"), "Resolution"),
        (sdat([1]).replace("CH1", ""), "VSENationalID is missing"),
        ("<html><body/></html>", "neither SDAT-CH E66 nor ESL"),
    ],
    ids=range(8),
)
def test_bad_xml_is_refused_with_its_cause(tmp_path, content, cause):
    assert cause in refusal(tmp_path, content)
