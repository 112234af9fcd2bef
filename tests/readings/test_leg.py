"""A Swiss LEG gets three curves for each metering point."""

import json
import re

import pytest

from allmend_node.admin.home import AdminHome
from allmend_node.admin.incoming import File
from allmend_node.admin.packed_series import ALL_TIME
from allmend_node.admin.uploads import Uploads
from allmend_node.readings.check import check_readings
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.reader import merge_series, read_files
from tests.readings.helpers import noted, read, refusal
from tests.readings.test_swiss import sdat

TOTAL, SHARED, REST = "8716867000030", "2404050010123", "2404050010124"


def leg(code, volumes, meter="CH1", is_old=False, **options):
    product = code if is_old else f"\n<r:VSENationalCode>{code}</r:VSENationalCode>\n"
    return sdat(volumes, **options).replace("<r:Product>", f"<r:Product><r:ID>{product}</r:ID>").replace("CH1", meter)


def point(**options):
    return [
        leg(TOTAL, [5, 6, 7], **options),
        leg(SHARED, [1, 2, 3], created="19", condition=21, **options),
        leg(REST, [4, 4, 4], created="20", condition=21, **options),
    ]


def three(readings):
    return [[each.import_wh for each in own["CH1"]] for own in (readings.curves, readings.shared, readings.rest)]


def doubts(readings):
    return [doubt.name for check in check_readings(readings, "Europe/Zurich") for doubt in check.doubts]


@pytest.mark.parametrize("is_old", [False, True])
def test_no_product_replaces_another(tmp_path, is_old):
    readings = read(tmp_path, *point(is_old=is_old))
    assert three(readings) == [[5000, 6000, 7000], [1000, 2000, 3000], [4000] * 3]
    assert (readings.provisional, doubts(readings)) == ({"CH1": []}, [])
    assert readings.shared["CH1"].estimated == b"\1\1\1"


def test_a_replacement_and_a_cancellation_hold_for_their_product_and_direction(tmp_path):
    later = [
        leg(SHARED, [2, 2, 2], created="21", condition=21, status=5),
        leg(REST, [], created="21", status=1),
        leg(TOTAL, [], created="21", status=1, point="Production"),
    ]
    assert three(read(tmp_path, *later, *point())) == [[5000, 6000, 7000], [2000] * 3, [None] * 3]


def test_parts_that_do_not_make_the_total_are_a_doubt(tmp_path):
    assert doubts(read(tmp_path, *point(), leg(SHARED, [1, 1, 3], created="21"))) == ["allocation:CH1"]


def test_parts_without_a_total_are_named(tmp_path):
    assert noted(read(tmp_path, *point()[1:]), "but no total")


def test_sums_and_information_are_left_out(tmp_path):
    reason = "<r:BusinessScopeProcess><r:BusinessReasonType><r:VSENationalCode>C38</r:VSENationalCode>"
    reason += "</r:BusinessReasonType></r:BusinessScopeProcess><r:InstanceDocument>"
    informs = leg(TOTAL, [9, 9, 9], created="25").replace("<r:InstanceDocument>", reason)
    sums = leg(TOTAL, [8, 8, 8], created="25").replace("ValidatedMeteredData", "AggregatedMeteredData")
    readings = read(tmp_path, *point(), informs, sums)
    assert three(readings)[0] == [5000, 6000, 7000]
    assert noted(readings, "C38") and noted(readings, "E31")
    assert "E31" in refusal(tmp_path, sums)


def e31(code, volumes, flow="E17", **options):
    criteria = f"<r:AggregationCriteria><r:FlowCharacteristic>{flow}</r:FlowCharacteristic></r:AggregationCriteria>"
    criteria += "<r:Community><r:CommunityID>7</r:CommunityID></r:Community>"
    text = leg(code, volumes, **options).replace("ValidatedMeteredData", "AggregatedMeteredData")
    return re.sub("<r:ConsumptionMeteringPoint>.*</r:ConsumptionMeteringPoint>", criteria, text)


@pytest.mark.parametrize(
    ("sums", "expected"),
    [
        ([e31(SHARED, [2, 4, 6]), e31(TOTAL, [10, 12, 14]), e31(SHARED, [0, 0, 0], "E18")], []),
        ([e31(SHARED, [2, 4, 9])], ["sums:E31"]),
        ([e31(SHARED, [2, 4, 9]), e31(SHARED, [2, 4, 6], created="19")], []),
        ([e31(TOTAL, [15, 18, 21])], ["sums:E31"]),
        ([e31(SHARED, [2, 4, 6], "E18")], ["sums:E31"]),
    ],
    ids=["alike", "more", "replaced", "a consumer's files are missing", "the producer's files are missing"],
)
def test_the_communitys_sums_check_the_members(tmp_path, sums, expected):
    readings = read(tmp_path, *point(), *point(meter="CH2"), *sums)
    assert (list(readings.curves), doubts(readings)) == (["CH1", "CH2"], expected)


def test_kept_uploads_keep_the_sums_but_list_no_meter_for_them(tmp_path):
    files = [File(f"{at}.xml", text.encode()) for at, text in enumerate([*point(), e31(SHARED, [2, 4, 6])])]
    with Uploads(AdminHome(tmp_path)) as uploads:
        uploads.keep(uploads.read(files, ReadOptions(), "Europe/Zurich"), 0)
        assert (list(uploads.meters()), uploads.all()[0].meters) == (["CH1"], 1)
        assert doubts(merge_series(uploads.series(ALL_TIME), ReadOptions(), "Europe/Zurich")) == ["sums:E31"]


def test_a_repeated_production_counts_once(tmp_path):
    copy = leg(TOTAL, [5, 6, 7], point="Production")
    readings = read(tmp_path, *point(), copy, *point(meter="CH2", point="Production"))
    assert [[each.export_wh for each in curve] for curve in readings.curves.values()] == [
        [None] * 3,
        [5000, 6000, 7000],
    ]
    assert noted(readings, "left out 18000 Wh of export, which repeat those of CH2")


def test_a_production_that_repeats_nothing_is_kept_and_doubted(tmp_path):
    readings = read(
        tmp_path, *point(), leg(TOTAL, [1, 1, 7], point="Production"), *point(meter="CH2", point="Production")
    )
    assert list(readings.curves["CH1"].exports) == [1000, 1000, 7000]
    assert doubts(readings) == ["allocation:CH1"]


def test_unknown_codes_are_refused(tmp_path):
    assert "product '123'" in refusal(tmp_path, leg("123", [1, 2, 3]))
    assert "Status '7'" in refusal(tmp_path, leg(TOTAL, [1, 2, 3], status=7))


def test_two_days_of_a_leg(samples):
    readings = read_files([samples / "cases/leg/files"])
    found = {
        meter: {"direction": direction, "total_wh": sum(values), "shared_wh": sum(shared.channels[direction])}
        for meter, shared in readings.shared.items()
        for direction, values in readings.curves[meter].channels.items()
        if max(values) >= 0
    }
    assert found == json.loads((samples / "cases/leg/expected.json").read_text())
    assert doubts(readings) == []
