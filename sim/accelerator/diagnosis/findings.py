"""What a diagnosis hands to its user, and to repair."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Column:
    """A column of one tile."""

    #: The column in `weights`, or None for a parity column.
    column: int | None
    #: The index into `chip.tiles`, and the place in that tile's word.
    tile: int
    position: int
    #: The array's column that served it then. A finding is void once that has changed.
    physical: int = field(repr=False)


@dataclass(frozen=True)
class Cell(Column):
    """A faulty pair of devices."""

    row: int
    #: The weight as it is, less the weight as it should be, in the units of `weights`. For a short
    #: that always clips, only a lower bound.
    size: float
    #: The standard deviation of `size`.
    size_sigma: float
    #: Whether it can clip the ADC, which no digital correction undoes.
    clips: bool
    #: The probability that this is the right column, if the row has one faulty cell.
    confidence: float
    #: The digital correction that was already in force, and that `size` comes on top of.
    corrected: float = field(repr=False)


class Diagnosis(list[Cell]):
    """The cells that were named, and what else the traffic showed. Rows are rows of `weights`."""

    def __init__(self, cells: Iterable[Cell] = ()) -> None:
        super().__init__(cells)
        #: Rows whose evidence fits no single cell: they hold several.
        self.unexplained_rows: list[int] = []
        #: Rows with a fault that cannot be pinned to one column, or told from another row.
        self.ambiguous_rows: list[int] = []
        #: Rows that the usable reads drove too little to show even a full-scale fault.
        self.unexercised_rows: list[int] = []
        #: Columns that clip the ADC by a fault of their own, even if its row was not found.
        self.clipping: list[Column] = []

    def merge(self, other: "Diagnosis") -> None:
        self.extend(other)
        self.unexplained_rows = sorted({*self.unexplained_rows, *other.unexplained_rows})
        self.ambiguous_rows = sorted({*self.ambiguous_rows, *other.ambiguous_rows})
        self.unexercised_rows = sorted({*self.unexercised_rows, *other.unexercised_rows})
        self.clipping += other.clipping
