"""The Swiss XML formats: load curves in SDAT-CH E66, and register readings in ESL. Other XML is handed on."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

from allmend_apps.calendar import DAY_SECONDS, LAST_DAY
from allmend_chain.errors import InputError
from allmend_node.common.markup import parse_xml
from allmend_node.common.sentences import sentence
from allmend_node.common.text import marked_encoding
from allmend_node.readings.clocks import instants_of
from allmend_node.readings.green_button import green_button_series, is_green_button
from allmend_node.readings.notes import Note, quoted, zone_note
from allmend_node.readings.options import UNITS
from allmend_node.readings.series import COMMUNITY_SUMS, REST, SHARED, TOTAL, Delivery, Quality, Series
from allmend_node.readings.sources import NotReadings, Source
from allmend_node.readings.values import ValueParser
from allmend_node.readings.words import meaning_of

_POINTS = {"ConsumptionMeteringPoint": "import", "ProductionMeteringPoint": "export"}
_FLOWS = {"E17": "import", "E18": "export"}
_CONDITIONS = {None: Quality.MEASURED, "21": Quality.PROVISIONAL}
_CANCELLATION = "1"
_STATUSES = ("", "9", "5", _CANCELLATION)  # an original and a replacement differ only in their dates
_FOR_INFORMATION = "C38"
# No code, active energy and active power; then a LEG's local and residual energy.
_PRODUCTS = {"": TOTAL, "8716867000030": TOTAL, "8716867000016": TOTAL, "2404050010123": SHARED, "2404050010124": REST}
_SDAT_UNITS = {unit.upper(): unit for unit in UNITS} | {"KWT": "kW", "MAW": "MW"}
_MINUTES = {"MIN": 1, "HUR": 60}
_MAX_OBSERVATIONS = 10**6


def is_xml(head: bytes) -> bool:
    return head.decode(marked_encoding(head) or "latin-1", "ignore").lstrip("\ufeff \t\r\n").startswith("<")


def xml_series(
    source: Source, encoding: str | None, zone: str, note: Note, meter: str | None = None
) -> Iterator[Series]:
    root = parse_xml(source.whole(), encoding)
    if root.tag.startswith("ValidatedMeteredData"):
        return _sdat(root, source.name, zone, note)
    if root.tag.startswith("AggregatedMeteredData"):
        if root.find("MeteringData/Community") is not None:
            note(sentence("SDAT-CH E31 holds the community's sums, which are a check on its members"))
            return _sdat(root, source.name, zone, note)
        note(sentence("left out: SDAT-CH E31 holds sums over many meters"))
        return iter(())
    if is_green_button(root):
        return green_button_series(root, source, meter, note)
    if root.tag == "ESLBillingData":
        return _esl(root, source.name, zone, note)
    raise NotReadings(sentence("XML with the root {root} is neither SDAT-CH E66 nor ESL", root=quoted(root.tag)))


def _sdat(root: Element, source: str, zone: str, note: Note) -> Iterator[Series]:
    created = _instant(_text(root, "*/InstanceDocument/Creation"), zone, note)
    if _code(root, "*/BusinessScopeProcess/BusinessReasonType") == _FOR_INFORMATION:
        note(sentence("left out: it was sent for information only (reason C38)"))
        return
    status = _code(root, "*/InstanceDocument/Status")
    if status not in _STATUSES:
        raise InputError(f"its Status {quoted(status)} is none of 9 (original), 5 (replacement) and 1 (cancellation)")
    cancels = status == _CANCELLATION
    if cancels:
        note(sentence("it cancels an earlier delivery"))
    for block in root.iterfind("MeteringData"):
        unit = _SDAT_UNITS.get(code := _text(block, "Product/MeasureUnit").upper())
        meter, side = _point(block)
        if unit is None or side is None:
            note(
                sentence("left out a curve in {unit}", unit=quoted(code))
                if side
                else sentence("left out a curve of no consumption or production point")
            )
            continue
        product = _PRODUCTS.get(code := _code(block, "Product/ID"))
        if product is None:
            raise InputError(f"its product {quoted(code)} is neither a total, a LEG's shared part nor its rest")
        first, end = (_instant(_text(block, f"Interval/{edge}DateTime"), zone, note) for edge in ("Start", "End"))
        step = 60 * _whole(_text(block, "Resolution/Resolution")) * _MINUTES.get(_text(block, "Resolution/Unit"), 0)
        if not step or not 0 < (end - first) // step <= _MAX_OBSERVATIONS:
            raise InputError("its Resolution and Interval do not make a load curve")
        starts = range(first, end, step)
        cells, quality = _observations(block, len(starts))
        values = ValueParser(unit, lambda: ".").parse(cells)
        seconds = [step] * len(starts)
        if unit.endswith("W"):
            values = values.as_energy(seconds)
        delivery = Delivery(source, created, cancels)
        for direction, own in values.by_direction(side, cells, note):
            yield Series(meter, direction, "", delivery, starts, seconds, own, values.per_wh, quality, product)


def _point(block: Element) -> tuple[str, str | None]:
    """Its name and direction."""
    for tag, direction in _POINTS.items():
        if block.find(tag) is not None:
            return _text(block, f"{tag}/VSENationalID"), direction
    return COMMUNITY_SUMS, _FLOWS.get(_code(block, "AggregationCriteria/FlowCharacteristic"))


def _observations(block: Element, count: int) -> tuple[list[str], bytes]:
    cells, quality = [""] * count, bytearray(count)
    for observation in block.findall("Observation"):
        position = observation.find("Position")
        index = _whole((observation if position is None else position).findtext("Sequence") or "") - 1
        if not 0 <= index < count or quality[index]:
            raise InputError(f"observation {index + 1} is repeated, or outside the {count} of its Interval")
        cells[index] = observation.findtext("Volume") or ""
        condition = _code(observation, "Condition") or None
        quality[index] = _CONDITIONS.get(condition, Quality.ESTIMATED)
    return cells, bytes(quality)


def _esl(root: Element, source: str, zone: str, note: Note) -> Iterator[Series]:
    note(sentence("ESL registers are taken as kWh, with no transformer factor"))
    header = root.find("Header")
    created = header.get("created") if header is not None else None
    delivery = Delivery(source, _instant(created, zone, note) if created else None)
    for meter in root.iterfind("Meter"):
        name = meter.get("factoryNo") or meter.get("internalNo")
        if not name:
            raise InputError("a Meter has no factoryNo")
        registers: dict[tuple[str, str], list[tuple[int, str, Quality]]] = defaultdict(list)
        for period in meter.iterfind("TimePeriod"):
            for row in period.iterfind("ValueRow"):
                meaning = meaning_of(row.get("obis", ""))
                if meaning.has_register_code and meaning.direction in ("import", "export"):
                    quality = Quality.MEASURED if row.get("status", "V") == "V" else Quality.ESTIMATED
                    reading = _instant(period.get("end", ""), zone, note), row.get("value", ""), quality
                    registers[meaning.direction, meaning.band].append(reading)
        for (direction, band), readings in registers.items():
            instants, cells, qualities = zip(*readings, strict=True)
            values = ValueParser("kWh", lambda: ".").parse(cells)
            yield Series(
                name, direction, band, delivery, instants, None, values.amounts, values.per_wh, bytes(qualities)
            )


def _text(parent: Element, path: str) -> str:
    text = (parent.findtext(path) or "").strip()
    if not text:
        raise InputError(f"{path.removeprefix('*/')} is missing")
    return text


def _code(parent: Element, path: str) -> str:
    """Older schemas have it as the element's text, and newer ones in a child that names the code list."""
    element = parent.find(path)
    return "" if element is None else "".join(element.itertext()).strip()


def _whole(text: str) -> int:
    if not text.strip().isdecimal() or len(text.strip()) > 9:
        raise InputError(f"{quoted(text)} is not a whole number")
    return int(text)


def _instant(text: str, zone: str, note: Note) -> int:
    try:
        stamp = datetime.fromisoformat(text.strip())
        clock = int(stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp())
        if not 2 <= clock // DAY_SECONDS < LAST_DAY - 2:
            raise ValueError(text)
        if stamp.tzinfo:
            return clock
        note(zone_note(zone))
        return instants_of(clock, zone, is_end=True)[0]
    except (ValueError, IndexError):
        raise InputError(f"{quoted(text)} is not a valid time") from None
