"""Numbers as read from a file, with enough about the file to name a bad cell."""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from ecc.arrays import Floats
from sim.errors import InputError, suggestion
from sim.files import delimited

_AS_LABELS = "If it labels the rows, set `index: true`"


def digest_of(values: Floats) -> str:
    """The SHA-256 of the numbers themselves, whatever their type and their order in memory."""
    digest = hashlib.sha256(repr(values.shape).encode())
    for part in np.array_split(values, min(len(values), 1 + values.size // 2**20)):
        digest.update((part.astype("<f8") + 0.0).tobytes())  # Adding 0 takes the sign off −0.
    return digest.hexdigest()


@dataclass(frozen=True)
class Table:
    """The numbers that were read from a file. Tables from the same bytes are equal."""

    digest: str
    path: str = field(compare=False)
    #: NaN stands wherever a cell is no number. It is an error only if that column is used.
    values: Floats = field(compare=False)
    names: tuple[str, ...] = field(default=(), compare=False)
    #: For a text file: the line of each row, and the first unreadable text of each column.
    lines: tuple[int, ...] = field(default=(), compare=False)
    unreadable: dict[int, tuple[int, str]] = field(default_factory=dict, compare=False)
    #: The spreadsheet column at which the text starts (None for other files), and the number of
    #: label columns that were skipped.
    offsets: tuple[int | None, int] = field(default=(None, 0), compare=False)
    #: Phrases that describe the rows and columns that were skipped.
    left_out: tuple[str, ...] = field(default=(), compare=False)
    #: Why the values cannot be used as one matrix, although each column may be used by itself.
    no_matrix: str = field(default="", compare=False)
    #: Whether the first row of values might be a header, so that an error should suggest that.
    may_have_a_header: bool = field(default=False, compare=False)
    #: The array's name in its file, if the format has names.
    array_name: str = field(default="", compare=False)
    #: A cache of digests of the values, by the settings that selected them.
    digests: dict[str, str] = field(default_factory=dict, compare=False)

    @property
    def note(self) -> str | None:
        """A sentence on what was left out of the file, if anything was."""
        if not self.left_out:
            return None
        shape = "×".join(map(str, self.values.shape))
        return f"{self.path}: read as {shape} numbers. Left out: {'; '.join(self.left_out)}."

    def finite(self) -> Floats:
        """All the values. One that is NaN or infinite is an error that names its place."""
        if self.no_matrix:
            raise InputError(self.no_matrix)
        # The minimum and maximum are NaN if any value is, and need no temporary array.
        if self.values.size and not np.isfinite([self.values.min(), self.values.max()]).all():
            raise self._bad_cell(tuple(np.argwhere(~np.isfinite(self.values))[0].tolist()))
        return self.values

    def column(self, name: str | int) -> Floats:
        """One column, by its header or by its position from 0."""
        if self.values.ndim != 2:
            raise InputError(f"{self.path}: a table has two axes, not shape {self.values.shape}")
        if isinstance(name, str) and name in self.names:
            index = self.names.index(name)
        elif str(name).isdecimal() and int(name) < self.values.shape[1]:
            index = int(name)
        else:
            choices = self.names or [str(index) for index in range(self.values.shape[1])]
            raise InputError(f"{self.path}: no column {name!r}. {suggestion(str(name), choices)}")
        column = self.values[:, index]
        if not np.isfinite(column).all():
            raise self._bad_cell((int(np.argmin(np.isfinite(column))), index))
        return column

    def _bad_cell(self, place: tuple[int, ...]) -> InputError:
        cause = f"is {'NaN' if np.isnan(self.values[place]) else 'infinite'}"
        if not self.lines:
            return InputError(f"{self.path}: entry {list(place)} {cause}")
        line = self.lines[place[0]]
        text_line, text = self.unreadable.get(place[1], (0, ""))
        if text_line == line:
            cause = f"is {text[:40]!r}, which is not a plain number" if text else "is empty"
        sheet_column, labels = self.offsets
        where = delimited.place(self.path, sheet_column, line, labels + place[1])
        if len(self.values) > 1 and np.isnan(self.values[:, place[1]]).all():
            is_first = not place[1] + labels
            cause += ". This column holds no number. " + (_AS_LABELS if is_first else "Remove it")
        elif place[0] == 0 and self.may_have_a_header:
            cause += ". If this row is a header, set `header: true`"
        return InputError(f"{where} {cause}")
