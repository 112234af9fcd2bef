"""Reads the column that says how good each value is."""

from collections.abc import Sequence

from allmend_node.common.sentences import sentence
from allmend_node.readings.notes import Note, quoted
from allmend_node.readings.numbers import is_blank
from allmend_node.readings.series import Quality
from allmend_node.readings.words import ESTIMATED, MEASURED, MISSING, PROVISIONAL, fold, is_tick_title, says


def parse_quality(cells: Sequence[str], title: str, note: Note) -> bytes:
    """From a column of statuses, or one that is titled "estimated" and ticked."""
    qualities: dict[str, Quality] = {}
    for cell in dict.fromkeys(cells):
        if is_blank(cell):
            quality = Quality.MEASURED
        elif is_tick_title(title):
            is_ticked = fold(cell.strip()) not in ("0", "no", "n", "false", "nein", "falsch", "non", "nee")
            quality = Quality.ESTIMATED if is_ticked else Quality.MEASURED
        else:
            kinds = ((MISSING, Quality.MISSING), (PROVISIONAL, Quality.PROVISIONAL), (ESTIMATED, Quality.ESTIMATED))
            quality = next((kind for pattern, kind in kinds if says(pattern, cell)), Quality.MEASURED)
            if quality == Quality.MEASURED and not says(MEASURED, cell) and len(qualities) < 8:
                note(sentence("the status {status} is taken to mean measured", status=quoted(cell)))
        qualities[cell] = quality
    return bytes(map(qualities.__getitem__, cells))
