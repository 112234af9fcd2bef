"""The files of readings that the admin has taken in: each as it came, and what it said of each meter.

A file is read once, with the answers to its questions. Its series stay apart from those of other files, so that they
merge by the reader's rules in whatever order they came, and so that one meter's can be erased.
"""

import hashlib
import json
import tempfile
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

from allmend_apps.calendar import DAY_SECONDS
from allmend_chain.database import leave_no_traces, open_database, purge, transaction
from allmend_chain.errors import InputError
from allmend_node.admin.home import AdminHome
from allmend_node.common.folders import relative_names
from allmend_node.common.sentences import sentence
from allmend_node.readings.formats import FORMATS, format_of, known_formats, save_layouts
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.pool import meter_key
from allmend_node.readings.questions import Unclear
from allmend_node.readings.reader import Readings, merge_series, read_files
from allmend_node.readings.series import COMMUNITY_SUMS, Delivery, Series
from allmend_node.readings.sources import MAX_WHOLE_BYTES, Source
from allmend_node.readings.words import METERING_POINT

FORMAT = 1
# Of two values for one time that nothing else tells apart, that of the series with the higher `place` holds.
_SCHEMA = """
CREATE TABLE uploads (number INTEGER PRIMARY KEY AUTOINCREMENT, time INTEGER NOT NULL, layout TEXT NOT NULL);
CREATE TABLE files (number INTEGER PRIMARY KEY, upload INTEGER NOT NULL, name TEXT NOT NULL, content BLOB);
CREATE TABLE series (
    place INTEGER PRIMARY KEY, file INTEGER NOT NULL, meter TEXT NOT NULL, start INTEGER NOT NULL,
    stop INTEGER NOT NULL, is_register INTEGER NOT NULL, digest TEXT NOT NULL, data BLOB NOT NULL
);
CREATE INDEX series_by_time ON series (stop, start, meter, is_register);
CREATE INDEX series_by_file ON series (file, meter, start, stop);
CREATE TABLE erased (start INTEGER NOT NULL, stop INTEGER NOT NULL)
"""
# A register's readings may be a year apart, each in a file of its own.
_REGISTER_REACH = 400 * DAY_SECONDS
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
ALL_TIME = range(-(2**62), 2**62)


class File(NamedTuple):
    name: str
    content: bytes


class _Packed(NamedTuple):
    file: str
    meter: str
    start: int
    stop: int
    is_register: bool
    data: bytes

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.data).hexdigest()


@dataclass(frozen=True)
class Upload:
    """Files that are read, and not kept yet."""

    files: tuple[File, ...]
    readings: Readings
    series: tuple[_Packed, ...]
    # The answers, for later tables with the same titles.
    layout: str
    yields: bool


@dataclass(frozen=True)
class KeptUpload:
    number: int
    time: int
    # Each file's number and name. One that held an erased member's readings is gone.
    files: dict[int, str]
    meters: int
    seconds: range
    has_layout: bool


def files_at(paths: Iterable[Path]) -> list[File]:
    """Those inside folders too, without the hidden ones."""
    found = []
    for path in paths:
        for each in sorted(path.rglob("*")) if path.is_dir() else [path]:
            parts = (path.name, *each.relative_to(path).parts) if path.is_dir() else (each.name,)
            if not each.is_dir() and not any(part.startswith(".") for part in parts[1:]):
                if each.stat().st_size > MAX_WHOLE_BYTES:
                    raise InputError(f"{each} has more than {MAX_WHOLE_BYTES >> 20} MiB: split it")
                found.append(File("/".join(part for part in parts if part not in ("", "..")), each.read_bytes()))
    return found


class Uploads:
    """For one thread at a time. Several processes may have it open."""

    def __init__(self, home: AdminHome) -> None:
        self._path = home.uploads_file
        self._db = open_database(self._path, b"AlmU", FORMAT, _SCHEMA)
        leave_no_traces(self._db)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._db.close()

    def read(self, files: Sequence[File], options: ReadOptions, zone: str) -> Upload:
        """Raises `Unclear` where the files leave a question open, or contradict those that are kept."""
        with tempfile.TemporaryDirectory(prefix="allmend-upload-") as folder:
            rows = self._db.execute("SELECT number, layout FROM uploads WHERE layout != '' ORDER BY number DESC")
            layouts = {Path(folder, f"{number}.toml"): text for number, text in rows}
            for path, text in layouts.items():
                path.write_text(text, "utf-8")
            upload = _read(Path(folder), files, replace(options, layout=(*options.layout, *map(str, layouts))), zone)
        if not options.on_conflict:
            self._require_agreement(upload, zone)
        return upload

    def _require_agreement(self, upload: Upload, zone: str) -> None:
        for key in {meter_key(each.meter) for each in upload.series}:
            new = [each for each in upload.series if meter_key(each.meter) == key]
            seconds = range(min(each.start for each in new), max(each.stop for each in new))
            if kept := list(self.series(seconds, {key}, reach=0)):
                merge_series([*kept, *(_unpack(each.file, each.meter, each.data) for each in new)], ReadOptions(), zone)

    def keep(self, upload: Upload, now: float) -> int:
        """Returns its number."""
        with transaction(self._db):
            run = self._db.execute
            latest = (
                "SELECT meter, digest FROM series JOIN files ON file = number"
                " WHERE upload = (SELECT max(upload) FROM files)"
            )
            if set(run(latest)) == {(each.meter, each.digest) for each in upload.series}:
                raise InputError(sentence("these readings are kept already"))
            number = run("INSERT INTO uploads VALUES (NULL, ?, ?)", (int(now), upload.layout)).lastrowid
            assert number is not None
            # A file without readings could not be traced to a member, and so not erased.
            used = {each.file for each in upload.series}
            files = {
                name: run("INSERT INTO files VALUES (NULL, ?, ?, ?)", (number, name, zlib.compress(content))).lastrowid
                for name, content in upload.files
                if name in used
            }
            lowest, highest = run("SELECT coalesce(min(place), 0), coalesce(max(place), 0) FROM series").fetchone()
            for step, each in enumerate(upload.series, 1):
                place = lowest - step if upload.yields else highest + step
                row = place, files[each.file], *each[1:5], each.digest, each.data
                run("INSERT INTO series VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)
        return number

    def all(self) -> list[KeptUpload]:
        """The latest first."""
        rows = self._db.execute(
            "SELECT uploads.number, time, count(DISTINCT nullif(meter, ?)), min(start), max(stop), layout != ''"
            " FROM uploads JOIN files ON upload = uploads.number JOIN series ON file = files.number"
            " GROUP BY uploads.number ORDER BY uploads.number DESC",
            (COMMUNITY_SUMS,),
        ).fetchall()
        names = "SELECT number, name FROM files WHERE upload = ? AND name != ''"
        return [
            KeptUpload(number, time, dict(self._db.execute(names, (number,))), meters, range(start, stop), bool(layout))
            for number, time, meters, start, stop, layout in rows
        ]

    def original(self, number: int) -> File | None:
        row = self._db.execute("SELECT name, content FROM files WHERE number = ? AND name != ''", (number,)).fetchone()
        return File(row[0], zlib.decompress(row[1])) if row else None

    def remove(self, number: int) -> None:
        """With the answers that were saved from it."""
        with transaction(self._db):
            if not self._db.execute("DELETE FROM uploads WHERE number = ?", (number,)).rowcount:
                raise InputError(f"no upload has the number {number}")
            self._db.execute("DELETE FROM series WHERE file IN (SELECT number FROM files WHERE upload = ?)", (number,))
            self._db.execute("DELETE FROM files WHERE upload = ?", (number,))

    def meters(self) -> dict[str, range]:
        """The seconds from each one's first value to the end of its last."""
        rows = self._db.execute("SELECT meter, min(start), max(stop) FROM series GROUP BY meter ORDER BY meter")
        return {meter: range(start, stop) for meter, start, stop in rows if meter != COMMUNITY_SUMS}

    def series(
        self, seconds: range, keys: Collection[str] | None = None, reach: int = _REGISTER_REACH
    ) -> Iterator[Series]:
        """Those that touch the time, each of them whole, in rising order of weight. `keys` are of `meter_key`."""
        rows = self._db.execute(
            "SELECT place, meter FROM series WHERE stop + is_register * ?3 > ?1 AND start - is_register * ?3 < ?2",
            (seconds.start, seconds.stop, reach),
        )
        for place, meter in sorted(rows):
            if keys is None or meter_key(meter) in keys:
                query = "SELECT name, data FROM series JOIN files ON file = number WHERE place = ?"
                for name, data in self._db.execute(query, (place,)).fetchall():
                    yield _unpack(name or "an earlier file", meter, data)

    def erase(self, meter: str, seconds: range) -> None:
        """That meter's values in that time, and every original that held any. The other meters' values stay."""
        with transaction(self._db):
            run = self._db.execute
            query = "SELECT place, file, meter, start, stop FROM series WHERE stop > ? AND start < ?"
            for place, file, name, start, stop in run(query, (seconds.start, seconds.stop)).fetchall():
                if meter_key(name) != meter_key(meter):
                    continue
                (data,) = run("SELECT data FROM series WHERE place = ?", (place,)).fetchone()
                rest = _without(_unpack("", name, data), seconds)
                run("DELETE FROM series WHERE place = ?", (place,))
                if rest.starts:
                    packed = _pack("", name, rest)
                    row = place, file, *packed[1:5], packed.digest, packed.data
                    run("INSERT INTO series VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)
                run("INSERT INTO erased VALUES (?, ?)", (max(start, seconds.start), min(stop, seconds.stop)))
                # A name or a column's title may be the person's.
                run("UPDATE files SET name = '', content = NULL WHERE number = ?", (file,))
                run(
                    "UPDATE uploads SET layout = '' WHERE number = (SELECT upload FROM files WHERE number = ?)", (file,)
                )
            run("DELETE FROM erased WHERE rowid NOT IN (SELECT min(rowid) FROM erased GROUP BY start, stop)")

    def has_erased(self, seconds: range) -> bool:
        query = "SELECT 1 FROM erased WHERE stop > ? AND start < ?"
        return bool(self._db.execute(query, (seconds.start, seconds.stop)).fetchone())

    def purge(self) -> None:
        purge(self._db, self._path)


def _read(folder: Path, files: Sequence[File], options: ReadOptions, zone: str) -> Upload:
    inbox, renames, series = folder / "inbox", dict(options.rename), list[_Packed]()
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
            series.append(_pack(file, renames.get(meter, meter), each))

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


def _pack(file: str, meter: str, series: Series) -> _Packed:
    starts, seconds = series.starts, series.seconds
    fields = {
        "direction": series.direction,
        "band": series.band,
        "product": series.product,
        "device": series.device,
        "created": series.delivery.created,
        "cancels": series.delivery.cancels,
        "starts": [starts.start, starts.stop, starts.step] if isinstance(starts, range) else list(starts),
        "is_range": isinstance(starts, range),
        "seconds": None if seconds is None else list(seconds),
        "values": list(series.values),
        "per_wh": series.per_wh,
        "quality": bytes(series.quality).hex(),
    }
    stop = max(starts) + 1 if seconds is None else max(map(sum, zip(starts, seconds, strict=True)))
    data = zlib.compress(json.dumps(fields, separators=(",", ":")).encode())
    return _Packed(file, meter, min(starts), stop, seconds is None, data)


def _unpack(source: str, meter: str, data: bytes) -> Series:
    fields = json.loads(zlib.decompress(data))
    starts = range(*fields.pop("starts")) if fields.pop("is_range") else fields.pop("starts")
    delivery = Delivery(source, fields.pop("created"), fields.pop("cancels"))
    return Series(meter, delivery=delivery, starts=starts, quality=bytes.fromhex(fields.pop("quality")), **fields)


def _without(series: Series, seconds: range) -> Series:
    # A register's reading at the very start ends the time before.
    first = seconds.start + (series.seconds is None and seconds != ALL_TIME)
    kept = [index for index, start in enumerate(series.starts) if not first <= start < seconds.stop]
    return replace(
        series,
        starts=[series.starts[index] for index in kept],
        seconds=None if series.seconds is None else [series.seconds[index] for index in kept],
        values=[series.values[index] for index in kept],
        quality=bytes(series.quality[index] for index in kept),
    )
