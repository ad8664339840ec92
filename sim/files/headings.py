"""Find the numbers of a text table, below its titles and its header and beside its labels.

A row or a column is left out only if it is plainly a heading or labels, and the table's `note` then
says so. Any doubtful case is an error that names the cell and the setting that decides it.
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ecc.arrays import Floats
from sim.errors import InputError
from sim.files.cells import ERROR_VALUE, GROUPED, Kind, kind_of, number_in
from sim.files.delimited import Line, Text, place, split_rows
from sim.files.table import Table

_INDEX_NAMES = {"", "unnamed: 0"}
_NAMES_OF_LABELS = {"name", "label", "id", "index", "row", "cell", "layer", "date", "time"}
_SUMMARY = re.compile(r"(grand )?totals?|sums?|mean|average|avg|all|summe|Σ", re.IGNORECASE)
_MOST_LINES_NAMED = 4


@dataclass(frozen=True)
class Layout:
    """The user's settings for a text table's layout. None means that it is to be detected."""

    header: bool | None = None
    index: bool | None = None
    delimiter: str | None = None


def parse_table(text: Text, digest: str, layout: Layout) -> Table:
    """The numbers of a text table, without its titles, its header and its index column."""
    _refuse_octave_format(text)
    rows, delimiter = split_rows(text)
    path = text.path
    above, first = _heading(rows, text, layout)
    body = _Body(text, delimiter, len(first[1]))
    for line, cells in itertools.chain([first], rows):
        body.add(line, cells)
    values = body.finish()
    names = [cell.strip() for cell in above[-1][1]] if above else []
    names = [] if len(names) > 1 and not any(names[1:]) else names
    named = len(list(itertools.dropwhile(lambda name: not name, reversed(names))))
    while values.shape[1] > max(named, 1) and body.empty[values.shape[1] - 1] == len(values):
        values = values[:, :-1]  # Each line ended in a delimiter.
    first = first[0], first[1][: values.shape[1]]

    if len(names) < values.shape[1] - 1 or len(names) == 1 < values.shape[1]:
        names = []  # That was a title.
    if _is_sure_header(first[1], values) if names else _is_header(first, values, body, layout):
        above.append(first)
        names = [cell.strip() for cell in first[1]]
        values = values[1:]
        del body.lines[0], body.first_cells[0]
        if len(values) == 0:
            raise InputError(f"{path}: holds a header and no numbers")
    elif names and layout.header is False and len(names) >= values.shape[1]:
        raise InputError(f"{path}: has text above line {first[0]}, although `header` is false")
    if len(names) == values.shape[1] - 1 > 1:
        names = ["", *names]  # R leaves out the heading of its row names.
    names = names[: values.shape[1]] if len(names) >= values.shape[1] else []

    skip = int(_has_index(names, values, body) if layout.index is None else layout.index)
    if values.shape[1] == skip:
        raise InputError(f"{path}: holds an index column and no numbers")
    return Table(
        digest,
        str(path),
        np.ascontiguousarray(values[:, skip:]),
        tuple(names[skip:]),
        tuple(body.lines),
        {column - skip: line_and_text for column, line_and_text in body.unreadable.items()},
        (text.sheet_column, skip),
        _left_out([line for line, _ in above[: -1 if layout.header else None]], body, layout, skip),
        _why_not_a_matrix(values[:, skip:], names[skip:], body, layout, skip),
        may_have_a_header=not above and layout.header is None,
    )


def _why_not_a_matrix(
    values: Floats, names: list[str], body: _Body, layout: Layout, skip: int
) -> str:
    """Return why the table is not usable as one matrix, such as a row of totals, or else "".

    Its single columns can still be used. `skip` is 1 if a column of row labels was dropped.
    """
    path = body.text.path
    for what, lines, label in (
        ("row", values, body.first_cells[-1] if skip else ""),
        ("column", values.T, "".join(names[-1:])),
    ):
        if len(lines) > 2 and _SUMMARY.fullmatch(label.strip()):
            return f"{path}: its last {what}, {_quoted(label)}, sums up the others. Remove it"
    is_an_index = len(values) >= 3 and values.shape[1] > 1 and _counts_up(values[:, 0])
    if skip and layout.index is None and is_an_index:
        return (
            f"{path}: the second column counts up by one, as a second index would. Remove it, or "
            "set `index: true` to keep it as data"
        )
    return ""


def _refuse_octave_format(text: Text) -> None:
    """Refuse an Octave text file whose comments show that it is not one plain matrix."""
    kinds = re.findall(r"^# name: .*\n# type: (.*)", text.content, re.MULTILINE)
    if kinds[1:] or (kinds and ("sparse" in kinds[0] or "\n# ndims: " in text.content)):
        raise InputError(f"{text.path}: is in Octave's own format. Write it with `save -v7`")


def _left_out(above: list[int], body: _Body, layout: Layout, skip: int) -> tuple[str, ...]:
    """Return phrases that tell the user which lines and columns of the file were skipped.

    `above` has the heading's line numbers, and `skip` is 1 if a column of row labels was dropped.
    That column is not mentioned if the user's `index` setting asked for it.
    """

    def listed(lines: list[int]) -> str:
        more = ", …" if lines[_MOST_LINES_NAMED:] else ""
        return f"line{'s' if lines[1:] else ''} {str(lines[:_MOST_LINES_NAMED])[1:-1]}{more}"

    phrases = [f"the heading in {listed(above)}"] if above else []
    if skip and layout.index is None:
        phrases.append("the labels in the first column")
    commented = body.text.commented_rows()
    if gaps := sorted({*range(body.lines[0], body.lines[-1]), *commented} - {*body.lines, *above}):
        phrases.append(f"{listed(gaps)}, empty or commented out")
    return tuple(phrases)


def _heading(rows: Iterator[Line], text: Text, layout: Layout) -> tuple[list[Line], Line]:
    """The lines of text above the numbers, and the first line that holds a number."""
    above: list[Line] = []
    for line, cells in rows:
        kinds = list(map(kind_of, cells))
        # A row with even one number in it is data, so that a damaged row is never skipped.
        if "number" in kinds or "broken" in kinds:
            if layout.header is None:
                _check_headings(above, len(cells), text)
            return above, (line, cells)
        above.append((line, cells))
    line, cells = above[-1]
    last = place(text.path, text.sheet_column, line, len(cells) - 1)
    raise InputError(
        f"{last} is {_quoted(cells[-1])}, and the file holds no numbers in plain digits"
    )


def _check_headings(above: list[Line], width: int, text: Text) -> None:
    """Raise if a line `above` the data may itself be data, in a form such as 5% or a date."""
    for line, cells in reversed(above):
        kinds = [kind_of(cell) if any(map(str.isalnum, cell)) else "empty" for cell in cells]
        counts = Counter(kinds)
        is_title = len(cells) - counts["empty"] <= 1 < width
        if counts["doubtful"] >= max(1, counts["label"]) and not is_title:
            at = kinds.index("doubtful")
            raise InputError(
                f"{place(text.path, text.sheet_column, line, at)} is {_quoted(cells[at])}, which "
                "is neither a plain number nor a name. If this row is a header, set `header: true`"
            )
        if counts["label"] >= max(2, width - 1):  # That is the header, and no data stand above it.
            return


def _quoted(cell: str) -> str:
    return repr(cell.strip()[:40])


@dataclass
class _Body:
    """The rows of data, converted as they come so that a large file's text is not kept twice."""

    text: Text
    delimiter: str
    width: int
    rows: list[Floats] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    #: The first cell of each row, and for each column the number of its empty cells.
    first_cells: list[str] = field(default_factory=list)
    empty: Counter[int] = field(default_factory=Counter)
    unreadable: dict[int, tuple[int, str]] = field(default_factory=dict)
    point_line: int = 0
    comma: tuple[int, str] | None = None
    commas_may_group: bool = True

    def add(self, line: int, cells: list[str]) -> None:
        if len(cells) != self.width:
            raise InputError(
                f"{self.text.path}:{line}: has {len(cells)} values, but line {self.lines[0]} has "
                f"{self.width}"
            )
        try:
            if "_" in cells[0]:
                raise ValueError  # NumPy would read the label 1_2 as 12.
            row = np.array(cells, dtype=np.float64)
            if not self.point_line and any("." in cell for cell in cells):
                self.point_line = line
        except ValueError:
            row = np.array([self._cell(line, *pair) for pair in enumerate(cells)])
        self.rows.append(row)
        self.lines.append(line)
        self.first_cells.append(cells[0])

    def finish(self) -> Floats:
        path = self.text.path
        if self.comma and self.point_line:
            raise InputError(
                f"{path}:{self.comma[0]}: {self.comma[1]!r} has a comma, but line "
                f"{self.point_line} has a decimal point. Save it without thousands separators"
            )
        if self.comma and self.commas_may_group and self.delimiter != ";":
            raise InputError(
                f"{path}:{self.comma[0]}: the comma in {self.comma[1]!r} could mark decimals "
                "or thousands. Save it with decimal points and no thousands separators"
            )
        return np.array(self.rows)

    def first_cell(self, row: int) -> str:
        """Return "<location> is <text>" for the first cell of a row, to start an error message."""
        where = place(self.text.path, self.text.sheet_column, self.lines[row], 0)
        return f"{where} is {_quoted(self.first_cells[row])}"

    def _cell(self, line: int, column: int, cell: str) -> float:
        cell = cell.strip()
        value = number_in(cell)
        if value is None:
            self.empty[column] += not cell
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


def _has_fractions(values: Floats) -> Floats:
    """For each row, whether any of its numbers is not an integer."""
    with np.errstate(invalid="ignore"):
        return np.asarray((values % 1 > 0).any(axis=1))


def _is_sure_header(cells: list[str], values: Floats) -> bool:
    """Whether a row is surely a header: integers that count up, above rows with fractions."""
    is_run = all(cell.strip().isdecimal() for cell in cells) and (np.diff(values[0]) == 1).all()
    return bool(len(cells) >= 4 and len(values) > 1 and is_run and _has_fractions(values[1:]).all())


def _is_header(first: Line, values: Floats, body: _Body, layout: Layout) -> bool:
    """Whether the first row of numbers is a header, such as 0, 1, 2, … or 1, 2, 3, …

    Raise if it could as well be data.
    """
    if layout.header is not None:
        return layout.header
    line, cells = first
    if _is_sure_header(cells, values):
        return True
    corner: Kind = kind_of(cells[0])  # Unless it is a number, it may head an index column.
    start = int(corner != "number")
    numbers = [cell.strip() for cell in cells[start:]]
    if corner == "broken" or not numbers or len(values) < 2:
        return False
    has_labels = layout.index or kind_of(body.first_cells[1]) == "label"
    if corner == "empty" and has_labels:
        return True
    if not _counts_up(values[0, start:]):
        steps = np.diff(values[0, start:])
        if start and has_labels and len(steps) > 1 and steps[0] and np.allclose(steps, steps[0]):
            raise _header_or_data(body, line, "goes up or down in even steps")
        return False
    is_set_off = _has_fractions(values[1:]).any() and all(map(str.isdecimal, numbers))
    if corner == "empty" or (start and (is_set_off or kind_of(body.first_cells[1]) == "number")):
        return True
    if len(numbers) < 3 and not is_set_off and not start:
        return False
    raise _header_or_data(body, line, "counts up by one")


def _header_or_data(body: _Body, line: int, why: str) -> InputError:
    return InputError(
        f"{body.text.path}:{line}: this row {why}, so it could be a header or data. "
        "Set `header: true` or `header: false`"
    )


def _has_index(names: list[str], values: Floats, body: _Body) -> bool:
    """Whether the first column has row labels: words, or distinct integers with no heading."""
    if values.shape[1] < 2:
        return False
    kinds = list(map(kind_of, body.first_cells))
    numbers = values[:, 0]
    is_unnamed = bool(names) and names[0].lower() in _INDEX_NAMES
    counts = Counter(kinds)
    is_named_so = bool(names) and names[0].lower() in _NAMES_OF_LABELS and not counts["number"]
    has_errors = any(re.fullmatch(ERROR_VALUE, cell.strip()) for cell in body.first_cells)
    if is_named_so and not has_errors and counts["broken"] + counts["empty"] < len(values):
        return True
    if counts["broken"] and (has_errors or counts["broken"] >= counts["label"]):
        if counts["number"] and not is_unnamed:
            return False  # That cell is then refused as any other that is no number.
        raise InputError(
            f"{body.first_cell(kinds.index('broken'))}, which is neither a number nor a label. "
            "Mend it, or set `index: true` to leave out the first column"
        )
    has_no_number = not counts["number"] and not counts["empty"] and len(values) > 1
    if counts["label"] > counts["doubtful"] and (is_unnamed or has_no_number):
        return True
    is_whole = is_unnamed and not counts["doubtful"] and not _has_fractions(values[:, :1]).any()
    if is_whole and (len({*body.first_cells}) == len(values) or _restarts(numbers)):
        return True
    if counts["doubtful"] and (is_unnamed or has_no_number):
        raise InputError(
            f"{body.first_cell(kinds.index('doubtful'))}, which could be a label, or a number that "
            "a spreadsheet has changed. If the first column labels the rows, set `index: true`"
        )
    if is_unnamed and counts["number"]:
        problem = "has no heading"
    elif len(values) >= 3 and _counts_up(numbers):
        problem = "counts up by one"
    else:
        return is_unnamed
    raise InputError(
        f"{body.text.path}:{body.lines[0]}: the first column {problem}, so it could be an index or "
        "data. Set `index: true` or `index: false`"
    )


def _restarts(numbers: Floats) -> bool:
    """Whether numbers count up from 0 repeatedly, like the index of concatenated pandas tables."""
    return bool(numbers.max() > 2 and ((np.diff(numbers) == 1) | (numbers[1:] == 0)).all())
