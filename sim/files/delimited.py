"""Read CSV and TSV, as spreadsheets, pandas and people save them.

Where two readings are possible, it stops and names the setting that decides.
"""

import csv
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ecc.arrays import Floats
from sim.errors import InputError
from sim.files.table import Table

_MISSING = {"na", "n/a", "#n/a", "null", "none", "#div/0!", "#value!", "#num!", "#ref!"}
_SWITCHES = {"true": 1.0, "false": 0.0}
_INDEX_NAMES = {"", "unnamed: 0"}
# An empty row, a comment, or Excel's hint. #N/A and #### are cells, and a lone "" is pandas' NaN.
_HOLDS_NOTHING = re.compile(
    r"""[\s,;|]*|(""[,;|\t])+""|\s*\#(?![A-Z/0]+\b|\#*[,;\t]|\#+$).*|"?sep=.*"""
)
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_SPLIT_DECIMAL = re.compile(r"-0,\d+|[-+]?\d+,0\d+")


@dataclass(frozen=True)
class Layout:
    """What the user has said about the file. None means: work it out."""

    header: bool | None = None
    index: bool | None = None
    delimiter: str | None = None


def split_rows(
    text: str, path: Path, delimiter: str | None
) -> tuple[Iterator[tuple[int, list[str]]], str]:
    """The cells of each line that holds any, with the line's number; and the delimiter."""
    lines = [
        (number, line)
        for number, line in enumerate(text.replace("\u2212", "-").split("\n"), start=1)
        if not _HOLDS_NOTHING.fullmatch(line)
    ]
    if not lines:
        raise InputError(f"{path}: holds no numbers")
    delimiter = delimiter or _delimiter(lines, path)
    return _split(lines, delimiter, path), delimiter


def parse_table(text: str, path: Path, digest: str, layout: Layout) -> Table:
    """The numbers of a text table, without its titles, its header and its index column."""
    rows, delimiter = split_rows(text, path, layout.delimiter)
    names, first = _skip_heading(rows, path)
    body = _Body(path, delimiter, len(first[1]))
    for line, cells in itertools.chain([first], rows):
        body.add(line, cells)
    values = body.finish()
    named = len(list(itertools.dropwhile(lambda name: not name, reversed(names))))
    while values.shape[1] > max(named, 1) and body.texts[values.shape[1] - 1] == (len(values), 0):
        values = values[:, :-1]  # Each line ended in a delimiter.
    first_cells = first[1][: values.shape[1]]

    if len(names) < values.shape[1] - 1 or len(names) == 1 < values.shape[1]:
        names = []  # That was a title.
    if (
        _is_sure_header(first_cells, values)
        if names
        else _first_row_is_header(first[0], first_cells, values, layout, path)
    ):
        names, values, body.lines = first_cells, values[1:], body.lines[1:]
        if len(values) == 0:
            raise InputError(f"{path}: holds a header and no numbers")
    elif names and layout.header is False and len(names) >= values.shape[1]:
        raise InputError(f"{path}: has text above line {first[0]}, although `header` is false")
    if len(names) == values.shape[1] - 1 > 1:
        names = ["", *names]  # R leaves out the heading of its row names.
    names = names[: values.shape[1]] if len(names) >= values.shape[1] else []

    skip = int(_first_column_is_index(names, values, body, layout))
    if values.shape[1] == skip:
        raise InputError(f"{path}: holds an index column and no numbers")
    unreadable = {column - skip: found for column, found in body.unreadable.items()}
    kept = np.ascontiguousarray(values[:, skip:])
    return Table(digest, str(path), kept, tuple(names[skip:]), tuple(body.lines), unreadable)


def _delimiter(lines: list[tuple[int, str]], path: Path) -> str:
    sample = [line.strip(" ") for _, line in lines[-50:]]
    for mark in "\t;|":
        if 2 * sum(mark in line for line in sample) >= len(sample) and mark in sample[-1]:
            return mark
    if re.fullmatch(r"[-+\d.,eE]*\d( +[-+\d.,eE]*\d)+", sample[-1]):
        return " "
    if all(re.fullmatch(r"[-+]?\d+(,\d+)?", line) for line in sample[1:]):
        for number, line in lines:
            if _SPLIT_DECIMAL.fullmatch(line.strip()):
                raise InputError(
                    f"{path}:{number}: {line.strip()!r} could be two numbers, or one with a "
                    'decimal comma. Set `delimiter: ","` for two, or `delimiter: ";"` for one'
                )
    return ","


def _split(
    lines: list[tuple[int, str]], delimiter: str, path: Path
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(
        (line.strip(" ") for _, line in lines), delimiter=delimiter, skipinitialspace=True
    )
    try:
        for cells in reader:
            yield lines[reader.line_num - 1][0], cells
    except csv.Error as error:
        raise InputError(f"{path}:{lines[reader.line_num - 1][0]}: {error}") from error


def number_in(cell: str) -> float | None:
    """The number in a cell, or None. A comma marks decimals, and true and false are 1 and 0."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return _SWITCHES.get(cell.strip().lower())


def _skip_heading(
    rows: Iterator[tuple[int, list[str]]], path: Path
) -> tuple[list[str], tuple[int, list[str]]]:
    """Pass over titles and the header. Returns the last of them, and the first row of data."""
    names: list[str] = []
    for line, cells in rows:
        stripped = [cell.strip() for cell in cells]
        # A row with even one number in it is data, so that a damaged row is never skipped.
        if any(number_in(cell) is not None or cell.lower() in _MISSING for cell in stripped):
            return names, (line, cells)
        is_title = len(stripped) > 1 and not any(stripped[1:])
        names = [] if is_title else stripped
    raise InputError(f"{path}: holds no numbers")


@dataclass
class _Body:
    """The rows of data, converted as they come so that a large file's text is not kept twice."""

    path: Path
    delimiter: str
    width: int
    rows: list[Floats] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    unreadable: dict[int, tuple[int, str]] = field(default_factory=dict)
    point_line: int = 0
    comma: tuple[int, str] | None = None
    commas_may_group: bool = True

    def __post_init__(self) -> None:
        #: For each column: how many cells are empty, and how many hold text.
        self.texts = [(0, 0)] * self.width

    def add(self, line: int, cells: list[str]) -> None:
        if len(cells) != self.width:
            raise InputError(
                f"{self.path}:{line}: has {len(cells)} values, but line {self.lines[0]} has "
                f"{self.width}"
            )
        try:
            row = np.array(cells, dtype=np.float64)
            if not self.point_line and any("." in cell for cell in cells):
                self.point_line = line
        except ValueError:
            row = np.array([self._cell(line, *pair) for pair in enumerate(cells)])
        self.rows.append(row)
        self.lines.append(line)

    def finish(self) -> Floats:
        if self.comma and self.point_line:
            raise InputError(
                f"{self.path}:{self.comma[0]}: {self.comma[1]!r} has a comma, but line "
                f"{self.point_line} has a decimal point. Save it without thousands separators"
            )
        if self.comma and self.commas_may_group and self.delimiter != ";":
            raise InputError(
                f"{self.path}:{self.comma[0]}: the comma in {self.comma[1]!r} could mark decimals "
                "or thousands. Save it with decimal points and no thousands separators"
            )
        return np.array(self.rows)

    def _cell(self, line: int, column: int, cell: str) -> float:
        cell = cell.strip()
        value = number_in(cell)
        if value is None:
            empty, words = self.texts[column]
            self.texts[column] = (empty + (not cell), words + bool(cell))
            self.unreadable.setdefault(column, (line, cell))
            return math.nan
        if "," in cell:
            self.comma = self.comma or (line, cell)
            self.commas_may_group &= bool(GROUPED.fullmatch(cell))
        elif "." in cell:
            self.point_line = self.point_line or line
        return value


def _counts_up(values: Floats) -> bool:
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _is_sure_header(cells: list[str], values: Floats) -> bool:
    """Several whole numbers that count up, above rows that each hold a fraction."""
    is_run = all(cell.strip().isdecimal() for cell in cells) and (np.diff(values[0]) == 1).all()
    fractional = (values[1:] % 1 > 0).any(axis=1)
    return bool(len(cells) >= 4 and len(values) > 1 and is_run and fractional.all())


def _first_row_is_header(
    line: int, cells: list[str], values: Floats, layout: Layout, path: Path
) -> bool:
    """pandas numbers its columns from 0 when they have no names, and people from 1."""
    if layout.header is not None:
        return layout.header
    if _is_sure_header(cells, values):
        return True
    labels = [cell.strip() for cell in cells]
    corner = 1 if number_in(labels[0]) is None else 0  # The heading of an index column.
    numbers = labels[corner:]
    if not numbers or len(values) < 2 or not _counts_up(values[0, corner:]):
        return False
    fractional = (values[1:] % 1 > 0).any(axis=1)
    if corner:
        return True
    if len(numbers) < 3 and not (fractional.any() and all(map(str.isdecimal, numbers))):
        return False
    raise InputError(
        f"{path}:{line}: this row counts up by one, so it could be a header or data. "
        "Set `header: true` or `header: false`"
    )


def _first_column_is_index(names: list[str], values: Floats, body: _Body, layout: Layout) -> bool:
    if layout.index is not None:
        return layout.index
    if values.shape[1] < 2:
        return False
    if (names and names[0].lower() in _INDEX_NAMES) or body.texts[0][1] >= max(2, len(values)):
        return True
    if len(values) >= 3 and _counts_up(values[:, 0]):
        raise InputError(
            f"{body.path}:{body.lines[0]}: the first column counts up by one, so it could be an "
            "index or data. Set `index: true` or `index: false`"
        )
    return False
