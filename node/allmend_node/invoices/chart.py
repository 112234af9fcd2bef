"""The chart on an invoice: where the energy came from, or where it went."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import Literal

from reportlab.graphics.shapes import Drawing, Line, Rect, String
from reportlab.lib.colors import Color, HexColor
from reportlab.lib.units import mm
from reportlab.pdfbase.pdfmetrics import stringWidth

from allmend_apps.calendar import day_date
from allmend_node.invoices.documents import DayUse, Figures
from allmend_node.invoices.typeface import BOLD, REGULAR
from allmend_node.invoices.wording import Wording

# Dark and light, so that a grey print tells them apart.
_COLOURS = HexColor("#1b7f5c"), HexColor("#c3cad1")
_INK = HexColor("#555555")
_MAX_DAILY_BARS = 100
_LABEL_SIZE = 7.5


def chart(figures: Figures, usage: Sequence[DayUse], say: Wording, width: float) -> Drawing | None:
    """By day or month where readings are at hand. The chain knows only the period's sums."""
    sells = figures.is_payout or not (figures.wh("community_import") or figures.wh("grid_import"))
    direction = "export" if sells else "import"
    local, grid = figures.wh(f"community_{direction}"), figures.wh(f"grid_{direction}")
    if local + grid <= 0:
        return None
    drawing = Drawing(width, (34 if len(usage) > 1 else 16) * mm)
    top = drawing.height - 4 * mm
    title = say(f"chart_{direction}", percent=round(100 * local / (local + grid)))
    drawing.add(String(0, top, title, fontName=BOLD, fontSize=9.5))
    left = 0.0
    for source, wh, colour in zip(("community", "grid"), (local, grid), _COLOURS, strict=True):
        label = _label(left + 4 * mm, 0, f"{say(f'{source}_{direction}')}: {_kwh(wh, say)}")
        drawing.add(_box(left, 0, 2.5 * mm, 2.5 * mm, colour))
        drawing.add(label)
        left = label.x + stringWidth(label.text, REGULAR, _LABEL_SIZE) + 6 * mm
    if len(usage) > 1:
        _add_bars(drawing, _bars(usage, sells), say, 8.5 * mm, top - 4 * mm)
    else:
        drawing.add(_box(0, 5 * mm, width, 4.5 * mm, _COLOURS[1]))
        drawing.add(_box(0, 5 * mm, width * local / (local + grid), 4.5 * mm, _COLOURS[0]))
    return drawing


def _bars(usage: Sequence[DayUse], sells: bool) -> dict[int, list[int]]:
    """The local and the grid's Wh, by each bar's first day."""
    days = range(usage[0].day, usage[-1].day + 1)
    starts = {
        day: day if len(days) <= _MAX_DAILY_BARS else max(day - day_date(day).day + 1, days.start) for day in days
    }
    bars = defaultdict(list, {start: [0, 0] for start in starts.values()})
    for use in usage:
        bar = bars[starts[use.day]]
        bar[0] += use.community_export if sells else use.community_import
        bar[1] += use.grid_export if sells else use.grid_import
    return bars


def _add_bars(drawing: Drawing, bars: dict[int, list[int]], say: Wording, bottom: float, top: float) -> None:
    left, most = 20 * mm, max(*map(sum, bars.values()), 1)
    step, scale = (drawing.width - left) / len(bars), (top - bottom) / most
    for height, wh in ((bottom, 0), (top, most)):
        drawing.add(Line(left, height, drawing.width, height, strokeColor=_COLOURS[1], strokeWidth=0.4))
        drawing.add(_label(left - 1.5 * mm, height - 2.5, _kwh(wh, say), "end"))
    every = -(-len(bars) // 6)
    for place, (day, (local, grid)) in enumerate(bars.items()):
        x = left + step * (place + 0.12)
        drawing.add(_box(x, bottom, step * 0.76, local * scale, _COLOURS[0]))
        drawing.add(_box(x, bottom + local * scale, step * 0.76, grid * scale, _COLOURS[1]))
        if place % every == 0:
            drawing.add(
                _label(min(x + step * 0.38, drawing.width - 8 * mm), bottom - 3.5 * mm, say.date(day), "middle")
            )


def _kwh(wh: int, say: Wording) -> str:
    return f"{say.number(round(Decimal(wh).scaleb(-3), 1))} kWh"


def _box(x: float, y: float, width: float, height: float, colour: Color) -> Rect:
    box = Rect(x, y, width, height)
    box.fillColor, box.strokeColor = colour, None
    return box


def _label(x: float, y: float, text: str, anchor: Literal["start", "middle", "end"] = "start") -> String:
    return String(x, y, text, fontName=REGULAR, fontSize=_LABEL_SIZE, fillColor=_INK, textAnchor=anchor)
