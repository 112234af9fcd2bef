"""Settles each chosen column's meter, unit and direction, and whether it is a register. A weaker hint never wins."""

import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache, partial
from itertools import islice

from allmend_apps.calendar import DAY_SECONDS
from allmend_node.common.sentences import sentence
from allmend_node.readings.candidates import GIVEN, Candidate
from allmend_node.readings.factors import is_factor_title, stated_factor
from allmend_node.readings.notes import direction_word, quoted
from allmend_node.readings.numbers import as_float, is_number, unit_in
from allmend_node.readings.options import DIRECTIONS, FACTOR_USES, UNITS
from allmend_node.readings.questions import Unclear
from allmend_node.readings.stamped_table import StampedTable
from allmend_node.readings.timeline import HOUR, Mark
from allmend_node.readings.values import Amounts, ValueParser, Values
from allmend_node.readings.words import METERING_POINT, meaning_of

# By the clock, in any season and whether the times are local or UTC.
_DAWN, _DUSK = 3 * HOUR, 22 * HOUR
_SUNNY_VALUES = 8
_PROBED = 6
_PROBED_ROWS = 1000
_is_not_zero = lru_cache(maxsize=2**12)(re.compile("[1-9]").search)


class Hints:
    def __init__(
        self, table: StampedTable, stem: str, chosen: Sequence[Candidate], cells: Callable[[Candidate], Sequence[str]]
    ) -> None:
        self._header, self._format, self._options, self._note = table.header, table.format, table.options, table.note
        self._decimal_mark, self._weigh, self._stem, self._cells = table.decimal_mark, table.weigh, stem, cells
        self._chosen = [each for each in chosen if not each.meaning.part]
        self._is_alone = len({each.title for each in self._chosen}) == 1
        self._parsers: dict[tuple[str, Fraction], ValueParser] = {}
        self._factor_columns = [at for at, title in enumerate(table.header.titles) if is_factor_title(title)]

    def meter(self, chosen: Candidate, name: str | None) -> str:
        """`name` tells this table from others in its sheet."""
        meter = chosen.meter or name or self._header.meter() or self._options.meter
        if meter is None:
            self._note(sentence("no meter is named, so the file's name is used (--meter)"))
        elif (chosen.meter == chosen.meaning.name or meter == name) and not METERING_POINT.fullmatch(meter):
            self._note(sentence("the columns' titles name the meters (--rename)"))
        return meter or self._stem

    def unit(self, chosen: Candidate) -> str:
        given, title = self._options.unit, quoted(chosen.title)
        unit = chosen.meaning.unit or next(filter(None, map(unit_in, self._header.sample[chosen.column])), None)
        other = chosen.other_unit or (self._header.stated_unit() if self._is_alone else None)
        if unit and other and other != unit:
            if given and given in (unit, other):
                self._weigh("unit", given)
                return given
            message = f"{title} is said to be both in {unit} and in {other}: pass --unit {unit} or --unit {other}"
            raise Unclear(message, "--unit", (unit, other))
        if unit := unit or (given and self._header.stated_unit()):
            self._weigh("unit", unit, is_clear=True)
            return unit
        unit = self._header.unit() or self._format.unit
        if given:
            self._weigh("unit", unit)
            return given
        if unit is None:
            raise Unclear(f"{title} has no unit: pass --unit kWh, Wh, kW or W", "--unit", UNITS)
        self._note(sentence("values are in {unit} (--unit)", unit=unit))
        return unit

    def direction(self, chosen: Candidate) -> str:
        meaning, given, title = chosen.meaning, self._options.direction, quoted(chosen.title)
        # Portals title any curve "Consumption", also that of a plant.
        is_weak = meaning.certainty < 2 and self._is_alone
        hinted = {self._format.direction} if self._format.direction else self._header.directions()
        said = meaning.direction or (min(hinted) if len(hinted) == 1 else None)
        if given == "net" and said == "import" and self._is_alone and self._has_negative(chosen):
            said, is_weak = given, True
        if given and (is_weak or not meaning.direction):
            self._weigh("direction", said)
            return given
        by_name = meaning_of(re.sub("(?i)export", "", self._stem))
        if meaning.direction:
            others = hinted or ({by_name.direction or ""} if by_name.certainty > 1 else set())
            is_unclear = is_weak and meaning.direction == "import" and others == {"export"}
        else:
            is_unclear = len(hinted) > 1 or meaning.certainty > 0 or (not hinted and by_name.direction == "export")
        if is_unclear:
            message = f"{title} may be import or export: pass --direction import, export or net"
            raise Unclear(message, "--direction", DIRECTIONS)
        direction = meaning.direction or min(hinted, default="import")
        word = direction_word(direction)
        if self._is_alone:
            self._weigh("direction", direction, is_clear=True)
        if direction == "net":
            self._note(sentence("in {title}, positive is import and negative export (--column)", title=title))
        elif meaning.direction:
            if not self._format.is_tidy and not meaning.name:
                self._note(sentence("{title} is {direction} (--column)", title=title, direction=word))
        elif hinted:
            self._note(sentence("values are {direction} (--direction)", direction=word))
        else:
            self._note(sentence("values name no direction and are taken as {direction} (--direction)", direction=word))
        return direction

    def is_register(self, chosen: Candidate) -> bool:
        if self.unit(chosen).endswith("W") or (self._format.is_tidy and not self._options.values):
            return False
        if self._options.values:
            return self._options.values == "register"
        meaning = chosen.meaning
        if meaning.is_register or (self._counts_up(chosen) if meaning.has_register_code else self._rises):
            self._note(sentence("values are readings of a register, whose differences are the energy (--values)"))
            return True
        return False

    def factor(self, chosen: Candidate) -> Fraction:
        """Some exports state a transformer's factor for information, and others leave the multiplying to the reader."""
        if self._options.factor == "included":
            return Fraction(1)
        columns = [cell for at in self._factor_columns for cell in chosen.rows.distinct(at)]
        cells = columns or self._header.stated(is_factor_title)
        factor = stated_factor(chosen.title, cells, lambda: self._decimal_mark(self.unit(chosen)))
        if factor == 1:
            return factor
        text = f"{float(factor):.10g}"
        if not self._options.factor:
            message = (
                f"{quoted(chosen.title)} comes with the factor {text}: pass --factor apply to multiply its values, "
                "or --factor included if they hold it already"
            )
            raise Unclear(message, "--factor", FACTOR_USES)
        self._note(sentence("values are multiplied by {factor} (--factor)", factor=text))
        return factor

    def require_direction(self, chosen: Candidate, starts: Sequence[Mark], amounts: Amounts) -> None:
        """Import is assumed where nothing says otherwise, but a plant's curve in unknown words must not pass for it."""
        meaning = chosen.meaning
        is_told = self._options.direction or self._format.direction or meaning.certainty == GIVEN
        if is_told or meaning.direction not in (None, "net") or self._format.is_tidy or self._header.directions():
            return
        night = 0
        for mark, amount in zip(starts, amounts, strict=True):
            if amount is not None and (amount < 0 or not _DAWN <= mark.clock % DAY_SECONDS < _DUSK):
                if amount:
                    return
                night += 1
        if night * 6 > len(amounts) and len(set(amounts)) > _SUNNY_VALUES:
            message = (
                f"{quoted(chosen.title)} is zero all night, as a solar plant's export would be: "
                "say with --column TITLE=import or =export"
            )
            raise Unclear(message, "--column", ("import", "export"), [chosen.title])

    def parser(self, unit: str, factor: Fraction = Fraction(1)) -> ValueParser:
        return self._parsers.setdefault((unit, factor), ValueParser(unit, partial(self._decimal_mark, unit), factor))

    def _has_negative(self, chosen: Candidate) -> bool:
        return any((as_float(cell) or 0) < 0 for cell in set(self._cells(chosen)))

    def _counts_up(self, chosen: Candidate) -> bool:
        """Under a code such as 2.8.0. A curve that is nearly all zeros falls seldom too, but as often as it rises."""
        values = self.parser(self.unit(chosen)).parse(list(filter(is_number, self._cells(chosen))))
        if not any(values.amounts) and not self._is_alone:
            return self._rises
        return values.never_fall() and (values.mostly_rise() or values.register_evidence() is not None)

    @cached_property
    def _rises(self) -> bool:
        """Whether columns that do not say so hold registers. One that stands still all day can only tell by others."""
        silent = [each for each in self._chosen if not each.meaning.is_register and self.unit(each).endswith("h")]
        evidence = {self._probe(chosen).register_evidence() for chosen in silent[:_PROBED]}
        if "some" in evidence and "clear" not in evidence:
            message = "the values never fall, as a register's would: pass --values register or --values interval"
            raise Unclear(message, "--values", ("register", "interval"))
        return "clear" in evidence

    def _probe(self, chosen: Candidate) -> Values:
        cells = self._cells(chosen)
        # Most meters never export, and a set shows that soonest.
        is_idle = not any(map(_is_not_zero, cells[:_PROBED_ROWS])) and not any(map(_is_not_zero, set(cells)))
        probed = islice(filter(_is_not_zero, () if is_idle else cells), _PROBED_ROWS)
        return self.parser(self.unit(chosen)).parse(list(filter(is_number, probed)))
