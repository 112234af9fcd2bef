"""Reads the files of an upload, before the admin decides to keep them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from allmend_chain.errors import InputError
from allmend_node.admin.packed_series import Packed, pack
from allmend_node.common.folders import relative_names
from allmend_node.common.sentences import sentence
from allmend_node.readings.formats import FORMATS, format_of, known_formats, save_layouts
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.pool import meter_key
from allmend_node.readings.questions import Unclear
from allmend_node.readings.reader import Readings, read_files
from allmend_node.readings.series import Series
from allmend_node.readings.sources import MAX_WHOLE_BYTES, Source, files_in
from allmend_node.readings.words import METERING_POINT

_LAYOUT_OPTIONS = (
    "timezone",
    "decimal",
    "date_order",
    "stamps",
    "interval",
    "unit",
    "values",
    "direction",
    "factor",
    "column",
)


class File(NamedTuple):
    name: str
    content: bytes


@dataclass(frozen=True)
class Upload:
    """Files that are read, and not kept yet."""

    files: tuple[File, ...]
    readings: Readings
    series: tuple[Packed, ...]
    # The answers, for later tables with the same titles.
    layout: str
    yields: bool


def files_at(paths: Iterable[Path]) -> list[File]:
    """Those inside folders too, without the hidden ones."""
    found = []
    for path in paths:
        for each in files_in(path) if path.is_dir() else [path]:
            parts = (path.name, *each.relative_to(path).parts) if path.is_dir() else (each.name,)
            if each.stat().st_size > MAX_WHOLE_BYTES:
                raise InputError(f"{each} has more than {MAX_WHOLE_BYTES >> 20} MiB: split it")
            found.append(File("/".join(part for part in parts if part not in ("", "..")), each.read_bytes()))
    return found


def read_upload(folder: Path, files: Sequence[File], options: ReadOptions, zone: str) -> Upload:
    inbox, renames, series = folder / "inbox", dict(options.rename), list[Packed]()
    for name, content in files:
        if (inbox / name).exists():
            raise InputError(sentence("two files are called {name}", name=name))
        (inbox / name).parent.mkdir(parents=True, exist_ok=True)
        (inbox / name).write_bytes(content)
    names = {name for name, _ in files}

    def keep(source: Source, each: Series) -> None:
        inside = Path(source.name).relative_to(inbox)
        file = next(str(path) for path in (inside, *inside.parents) if str(path) in names)
        meter = each.meter.upper() if METERING_POINT.fullmatch(each.meter) else each.meter
        if each.starts and not excluded & {meter_key(meter), meter_key(renames.get(meter, meter))}:
            series.append(pack(file, renames.get(meter, meter), each))

    excluded = set(map(meter_key, options.exclude))
    try:
        readings = read_files(
            [inbox / top for top in dict.fromkeys(Path(name).parts[0] for name, _ in files)], options, zone, keep
        )
    except Unclear as error:
        question = error.question
        raise Unclear(relative_names(str(error), inbox), question.option, question.choices, question.subjects) from None
    except InputError as error:
        raise InputError(relative_names(str(error), inbox)) from None
    if not series:
        raise InputError(sentence("the files hold no readings"))
    notes = (relative_names(note, inbox) for note in readings.notes)
    readings = replace(readings, notes=(*_earlier_answers(readings, options), *notes))
    layout = _layout(folder / "saved.toml", readings, options)
    return Upload(tuple(files), readings, tuple(series), layout, options.on_conflict == "first")


def _earlier_answers(readings: Readings, options: ReadOptions) -> Iterator[str]:
    known = known_formats(options)[: -len(FORMATS)]
    for layout in dict.fromkeys(format_of(titles, known) for titles in readings.titles):
        answers = [(name, value) for name, value in layout.flags if getattr(options, name) is None]
        if listed := ", ".join(f"{name} = {value}" for name, value in (*answers, *layout.columns)):
            yield sentence("earlier answers hold for this table: {answers}", answers=listed)


def _layout(path: Path, readings: Readings, options: ReadOptions) -> str:
    if not any(getattr(options, name) for name in _LAYOUT_OPTIONS):
        return ""
    try:
        save_layouts(path, readings.titles, options)
    except InputError:
        return ""  # without titles, the next table cannot be known again
    return path.read_text("utf-8")
