"""Turn utilities' files into the tidy CSV, or check them.

Reads SDAT-CH E66, ESL, MSCONS, Green Button, workbooks and tables, from files, folders and archives, and says what it
assumed. With --check it exits with 1 if it finds gaps, duplicates, provisional or implausible values.
`allmend readings split` finds heat pumps and boilers in them, and has its own --help.
"""

import argparse
import json
import sys
from pathlib import Path

from allmend_chain.errors import InputError
from allmend_node.commands._grid import configure_split
from allmend_node.common.console import Parser, print_notes
from allmend_node.readings.options import ReadOptions, add_reader_flags


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="files or folders of readings")
    parser.add_argument("--check", action="store_true", help="report gaps, duplicates and outliers for each meter")
    parser.add_argument("--json", action="store_true", help="print the report of --check as JSON")
    parser.add_argument("--mark-estimates", action="store_true", help="add the column `estimated` to the CSV")
    parser.add_argument("--save-layout", type=Path, metavar="FILE", help="keep the flags in a new file, for --layout")
    add_reader_flags(parser)
    parser.set_defaults(run=run)
    if isinstance(parser, Parser):
        configure_split(
            parser.add_action("split", "Split each meter's import into a heat pump, a boiler and the rest.")
        )


def run(flags: argparse.Namespace) -> int:
    from dataclasses import asdict

    from allmend_node.common.zones import DEFAULT_ZONE
    from allmend_node.readings.check import check_lines, check_readings
    from allmend_node.readings.formats import save_layouts
    from allmend_node.readings.reader import read_files
    from allmend_node.readings.tidy import tidy_csv

    if flags.json and not flags.check:
        raise InputError("--json goes with --check; without it the readings are written as CSV")
    zone = flags.timezone or DEFAULT_ZONE
    options = ReadOptions.from_flags(flags)
    readings = read_files(flags.files, options)
    print_notes(readings.notes)
    if path := getattr(flags, "save_layout", None):
        print_notes(save_layouts(path, readings.titles, options))
    if not flags.check:
        if not flags.mark_estimates and any(1 in curve.estimated for curve in readings.curves.values()):
            print_notes(["some values are estimates, which the CSV shows only with --mark-estimates"])
        sys.stdout.buffer.writelines(text.encode() for text in tidy_csv(readings.curves, zone, flags.mark_estimates))
        sys.stdout.buffer.flush()
        return 0
    checks = check_readings(readings, zone)
    ok = all(check.ok for check in checks)
    if flags.json:
        print(json.dumps({"ok": ok, "meters": [asdict(check) for check in checks]}))
    else:
        print(*(line for check in checks for line in check_lines(check)), sep="\n")
    return 0 if ok else 1
