"""Split CSV and TSV into cells, as spreadsheets, pandas and people save them."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from sim.errors import InputError
from sim.files.cells import ERROR_VALUE, number_in

_IS_EMPTY = re.compile(r"""[\s,;|]*|(""[,;|\t])+""|"?sep=.*""")  # A lone "" is pandas' NaN.
# An error value is a cell, and so is a heading such as #ID.
_IS_COMMENT = re.compile(
    rf"""\s*(?!({ERROR_VALUE})\s*([,;|\t]|$|(?<!\#)\#))\#(?![A-Z][A-Z/0]*\b|[,;\t]).*"""
)
_MAY_HAVE_A_LABEL = re.compile(r"\s*#[^\s,;|#]+[,;|\t]\s*[-+.\d]")
_SPLIT_DECIMAL = re.compile(r"-0,\d+|[-+]?\d+,0\d+")
#: A line's number and its cells.
Line = tuple[int, list[str]]


@dataclass(frozen=True)
class Text:
    """A table as text, and where it came from."""

    content: str
    path: Path
    #: The character between the values, if that is known.
    delimiter: str | None = None
    #: For a spreadsheet: which of its columns is the first of the text, counted from 0.
    sheet_column: int | None = None

    def commented_rows(self) -> list[int]:
        """The numbers of the lines that look like a row of data that is commented out with #."""
        if "#" not in self.content:
            return []
        lines = enumerate(self.content.split("\n"), start=1)
        return [number for number, line in lines if _MAY_HAVE_A_LABEL.match(line)]


def place(path: Path | str, sheet_column: int | None, line: int, column: int) -> str:
    """A cell's location, for an error message. `column` counts from 0.

    `sheet_column` is the spreadsheet column at which the table starts, or None for a text file.

    >>> place("w.csv", None, 3, 1), place("w.xlsx", 26, 3, 1)
    ('w.csv:3: value 2', 'w.xlsx:3: cell AB3')
    """
    if sheet_column is None:
        return f"{path}:{line}: value {column + 1}"
    letters = ""
    rest = sheet_column + column + 1
    while rest:
        rest, letter = divmod(rest - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{path}:{line}: cell {letters}{line}"


def split_rows(text: Text) -> tuple[Iterator[Line], str]:
    """Return (line number, cells) for each line, and the delimiter.

    Empty lines and comments are skipped.
    """
    every = enumerate(text.content.replace("\u2212", "-").split("\n"), start=1)
    filled = [(number, line) for number, line in every if not _IS_EMPTY.fullmatch(line)]
    lines = [each for each in filled if not _IS_COMMENT.fullmatch(each[1])]
    if not lines or number_in(re.split(r"[,;|\s]", lines[-1][1].strip())[0].strip('"')) is None:
        # If the rows have labels, #1 is a label too. If they are plain numbers, # starts a comment.
        lines = sorted({*lines, *(each for each in filled if _MAY_HAVE_A_LABEL.match(each[1]))})
    if not lines:
        raise InputError(f"{text.path}: holds no numbers")
    delimiter = text.delimiter or _delimiter(lines, text.path)
    return _split(lines, delimiter, text.path), delimiter


def _delimiter(lines: list[tuple[int, str]], path: Path) -> str:
    sample = [line.strip(" ") for _, line in lines[-50:]]
    for mark in "\t;|":
        if 2 * sum(mark in line for line in sample) >= len(sample) and mark in sample[-1]:
            return mark
    if re.fullmatch(r'([-+\d.,eE]*\d|"[^"]*")( +[-+\d.,eE]*\d)+', sample[-1]):
        return " "
    if all(re.fullmatch(r"[-+]?\d+(,\d+)?", line) for line in sample[1:]):
        has_one_name = re.fullmatch(r"[^\W\d]\w*", lines[0][1].strip())
        for number, line in lines:
            if _SPLIT_DECIMAL.fullmatch(line.strip()) or (has_one_name and "," in line):
                raise InputError(
                    f"{path}:{number}: {line.strip()!r} could be two numbers, or one with a "
                    'decimal comma. Set `delimiter: ","` for two, or `delimiter: ";"` for one'
                )
    return ","


def _split(lines: list[tuple[int, str]], delimiter: str, path: Path) -> Iterator[Line]:
    reader = csv.reader(
        (line.strip(" ") for _, line in lines), delimiter=delimiter, skipinitialspace=True
    )
    try:
        for cells in reader:
            yield lines[reader.line_num - 1][0], cells
    except csv.Error as error:
        raise InputError(f"{path}:{lines[reader.line_num - 1][0]}: {error}") from error
