"""A sheet of an Excel workbook as text, so that it is read by the same rules as a CSV file."""

import csv
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from sim.errors import InputError
from sim.files.cells import number_in
from sim.files.delimited import Text, place
from sim.files.libraries import chosen, library

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
# A program that cannot compute formulas sets this flag, and may save 0 as each formula's value.
_NEVER_COMPUTED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


def as_text(path: Path, name: str | None, limit: int) -> Text:
    """A sheet as tab-separated text. A formula gives its saved value, and nothing runs."""
    openpyxl = library("openpyxl", "files", path)
    try:
        with (
            zipfile.ZipFile(path) as archive,
            path.open("rb") as stream,
            warnings.catch_warnings(action="ignore"),
        ):
            if sum(member.file_size for member in archive.infolist()) > limit:
                raise _too_large(path, limit)

            def opened(*, values: bool) -> Any:
                book = openpyxl.load_workbook(stream, True, data_only=values, keep_links=False)
                return _sheet(book, path, name)

            sheet = opened(values=True)
            rows = _rows(sheet, path, limit)
            # In read-only mode, openpyxl shows no merged cells, and formulas only as their values.
            source = archive.read(sheet._worksheet_path)
            for cells in _MERGED.findall(source):
                _check_merged(cells.decode(), openpyxl.utils.range_boundaries, rows, path)
            if _FORMULA.search(source):
                books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
                is_stale = any(_NEVER_COMPUTED.search(archive.read(book)) for book in books)
                _check_formulas(opened(values=False), sheet, path, is_stale=is_stale)
    except InputError, MemoryError:
        raise
    except Exception as error:  # A damaged workbook can end in nearly any exception.
        raise InputError(f"{path}: not a readable workbook: {error}") from error
    used = {column for row in rows for column, cell in enumerate(row) if cell}
    first = min(used, default=0)
    stop = max(used, default=0) + 1
    if len(rows) * (stop - first) > limit // 8:
        raise _too_large(path, limit)
    writer = csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n")
    writer.writerows((row + [""] * stop)[first:stop] if any(row) else [] for row in rows)
    return Text(text.getvalue(), path, "\t", first)


def _too_large(path: Path, limit: int) -> InputError:
    return InputError(f"{path}: unpacks to more than the limit of {limit / 2**20:,.0f} MiB")


def _sheet(book: Any, path: Path, name: str | None) -> Any:
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs write a size that is too small.
    filled = [sheet.title for sheet in book.worksheets if any(map(len, sheet.iter_rows()))]
    return book[chosen(path, name, filled, "sheet")]


def _rows(sheet: Any, path: Path, limit: int) -> list[list[str]]:
    rows = []
    size = 0
    for row in sheet.iter_rows(values_only=True):
        rows.append(["" if cell is None else " ".join(str(cell).split()) for cell in row])
        # Cells far apart, or one long string in many, take far more room than the file.
        if (size := size + 8 * (len(row) + 8) + sum(map(len, rows[-1]))) > limit:
            raise _too_large(path, limit)
    return rows


def _check_merged(cells: str, corners_of: Any, rows: list[list[str]], path: Path) -> None:
    """Refuse a number in merged cells, which could mean one weight or several. Titles may merge."""
    column, line = corners_of(cells)[:2]
    held = rows[line - 1][column - 1 : column] if line <= len(rows) else []
    if held and number_in(held[0]) is not None:
        raise InputError(
            f"{path}:{line}: the cells {cells} are merged, and hold one number. Split them, and "
            "give each its value"
        )


def _check_formulas(formulas: Any, values: Any, path: Path, *, is_stale: bool) -> None:
    """Refuse a formula whose value was never saved. It would read as an empty cell, or as 0.

    `is_stale` says that the workbook awaits recalculation. If all its formulas then have the value
    0 or none, they count as unsaved.
    """
    formula_cells = [
        (line, column, saved)
        for line, rows in enumerate(zip(formulas.rows, values.rows, strict=True), start=1)
        for column, (cell, saved) in enumerate(zip(*rows, strict=True))
        if cell.data_type == "f"
    ]
    are_stand_ins = is_stale and not any(saved.value for _, _, saved in formula_cells)
    for line, column, saved in formula_cells:
        if are_stand_ins or (saved.value is None and saved.data_type == "n"):
            raise InputError(
                f"{place(path, 0, line, column)} is a formula with no saved value. Open the file "
                "in a spreadsheet program, and save it from there"
            )
