"""Run as a script: turns an .xls or .ods on stdin into pickled rows on stdout.

calamine allocates a sheet's whole rectangle and aborts if it cannot, so it gets a process with limits of its own.
"""

import io
import pickle
import resource
import sys


def main(memory: int, seconds: int, most_cells: int) -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    for kind, limit in ((resource.RLIMIT_DATA, memory), (resource.RLIMIT_CPU, seconds), (resource.RLIMIT_CORE, 0)):
        hard = resource.getrlimit(kind)[1]
        resource.setrlimit(kind, (limit if hard == resource.RLIM_INFINITY else min(limit, hard), hard))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sheets = []
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            last_row, last_column = sheet.end or (0, 0)
            most_cells -= (last_row + 1) * (last_column + 1)
            if most_cells < 0:
                sys.exit("too many cells")
            sheets.append((about.name, sheet.to_python(skip_empty_area=False)))
    pickle.dump(sheets, sys.stdout.buffer)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
