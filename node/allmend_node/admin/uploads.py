"""The files of readings that the admin has taken in: each as it came, and what it said of each meter.

A file is read once, with the answers to its questions. Its series stay apart from those of other files, so that they
merge by the reader's rules in whatever order they came, and so that one meter's can be erased.
"""

import tempfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from allmend_apps.calendar import DAY_SECONDS
from allmend_chain.database import leave_no_traces, open_database, purge, transaction
from allmend_chain.errors import InputError
from allmend_node.admin.home import AdminHome
from allmend_node.admin.incoming import File, Upload, read_upload
from allmend_node.admin.packed_series import pack, unpack, without
from allmend_node.common.sentences import sentence
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.pool import meter_key
from allmend_node.readings.reader import merge_series
from allmend_node.readings.series import COMMUNITY_SUMS, Series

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


@dataclass(frozen=True)
class KeptUpload:
    number: int
    time: int
    # Each file's number and name. One that held an erased member's readings is gone.
    files: dict[int, str]
    meters: int
    seconds: range
    has_layout: bool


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
            upload = read_upload(
                Path(folder), files, replace(options, layout=(*options.layout, *map(str, layouts))), zone
            )
        if not options.on_conflict:
            self._require_agreement(upload, zone)
        return upload

    def _require_agreement(self, upload: Upload, zone: str) -> None:
        for key in {meter_key(each.meter) for each in upload.series}:
            new = [each for each in upload.series if meter_key(each.meter) == key]
            seconds = range(min(each.start for each in new), max(each.stop for each in new))
            if kept := list(self.series(seconds, {key}, reach=0)):
                merge_series([*kept, *(unpack(each.file, each.meter, each.data) for each in new)], ReadOptions(), zone)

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
                    yield unpack(name or "an earlier file", meter, data)

    def erase(self, meter: str, seconds: range) -> None:
        """That meter's values in that time, and every original that held any. The other meters' values stay."""
        with transaction(self._db):
            run = self._db.execute
            query = "SELECT place, file, meter, start, stop FROM series WHERE stop > ? AND start < ?"
            for place, file, name, start, stop in run(query, (seconds.start, seconds.stop)).fetchall():
                if meter_key(name) != meter_key(meter):
                    continue
                (data,) = run("SELECT data FROM series WHERE place = ?", (place,)).fetchone()
                rest = without(unpack("", name, data), seconds)
                run("DELETE FROM series WHERE place = ?", (place,))
                if rest.starts:
                    packed = pack("", name, rest)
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
