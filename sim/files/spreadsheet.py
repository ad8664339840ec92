"""A sheet of an Excel workbook as text, so that it is read by the same rules as a CSV file."""

import csv
import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from sim.errors import InputError
from sim.files.libraries import chosen, library

SUFFIXES = (".xlsx", ".xlsm")


def as_text(path: Path, sheet: str | None, limit: int) -> str:
    """A sheet as tab-separated text. A formula gives its saved value, and nothing runs."""
    openpyxl = library("openpyxl", "files", path)
    too_large = InputError(f"{path}: unpacks to more than the limit of {limit / 2**20:,.0f} MiB")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > limit:
                raise too_large
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            rows, size = [], 0
            for row in _sheet(book, path, sheet).iter_rows(values_only=True):
                rows.append(["" if cell is None else " ".join(str(cell).split()) for cell in row])
                # Cells far apart, or one long string in many, take far more room than the file.
                if (size := size + 8 * (len(row) + 8) + sum(map(len, rows[-1]))) > limit:
                    raise too_large
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can end in nearly any exception.
        raise InputError(f"{path}: not a readable {path.suffix} file: {error}") from error
    used = {place for row in rows for place, cell in enumerate(row) if cell}
    first, stop = min(used, default=0), max(used, default=0) + 1
    if len(rows) * (stop - first) > limit // 8:
        raise too_large
    writer = csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n")
    writer.writerows((row + [""] * stop)[first:stop] if any(row) else [] for row in rows)
    return text.getvalue()


def _sheet(book: Any, path: Path, name: str | None) -> Any:
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs write a size that is too small.
    filled = [sheet.title for sheet in book.worksheets if any(map(len, sheet.iter_rows()))]
    return book[chosen(path, name, filled, "sheet")]
