"""The result types of a diagnosis or a scan: faulty cells, rows and columns, for repair."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sim.accelerator.tile.tile import Tile
from sim.report.numbers import counted

_CELLS_SHOWN = 5


@dataclass(frozen=True)
class Column:
    """A column of one tile, as a diagnosis or a scan reports it."""

    #: The column in `weights`, or None for a parity column.
    column: int | None
    #: The index into `chip.tiles`, and the place in that tile's word.
    tile: int
    position: int
    #: The array's physical column at the time. A repair skips the finding if that has changed.
    physical: int = field(repr=False)
    #: The same for the array's offset column, if it has one.
    offset_column: int | None = field(default=None, repr=False, kw_only=True)

    @staticmethod
    def at(tile: Tile, index: int, position: int) -> Column:
        """Return the `Column` at `position` in `tile`, which is number `index` on its chip."""
        label = int(tile.labels[position]) if position < tile.k else None
        physical = tile.physical_column(position)
        offset_column = tile.array.routing.offset_column
        return Column(label, index, position, physical, offset_column=offset_column)


@dataclass(frozen=True)
class Cell(Column):
    """A faulty cell (the devices that hold one weight), as a diagnosis or a scan reports it."""

    row: int
    #: The actual weight minus the intended one, in the units of `weights`. For a short
    #: that always clips, only a lower bound.
    size: float
    #: The standard deviation of `size`.
    size_sigma: float
    #: Whether it clips the ADC, which no digital correction undoes.
    clips: bool
    #: The probability that this cell is faulty. `size` is its error if it is.
    confidence: float
    #: The digital correction that was already in force, and that `size` comes on top of.
    corrected: float = field(repr=False)
    #: How often repairs had written to its row. A repair skips the finding if that has changed.
    mendings: int = field(default=0, repr=False, compare=False)


class Suspect(NamedTuple):
    """A candidate for the faulty cell in a changed row, with its error in full-scale weights."""

    position: int
    size: float
    sigma: float
    chance: float


@dataclass(frozen=True)
class ChangedRow:
    """A row of the weight matrix in which a scan of one tile found a change."""

    row: int
    tile: int
    #: If one fault explains it: where that may be, the likeliest place first.
    suspects: tuple[Suspect, ...] = field(default=(), repr=False)
    mendings: int = field(default=0, repr=False)
    #: The digital correction that each suspect had at the time.
    corrections: tuple[float, ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class DeadRow:
    """A row of the weight matrix that reads as zero across the whole of one tile."""

    row: int
    tile: int


class Diagnosis(list[Cell]):
    """The result of a diagnosis or a scan: a list of the faulty cells found.

    Attributes hold the other findings, such as dead rows and columns. Rows are numbered as in the
    chip's weight matrix.

    - `dead_rows`, `dead_columns`: the lines whose weights read as zero.
    - `clipping`: the columns that clip the ADC by a fault of their own.
    - `ambiguous_rows`: a fault is there, but no cell has better than even odds.
    - `unexplained_rows`: the syndrome fits no faults of a known kind.
    - `unexercised_rows`: the reads drove the row too little to show a full-scale fault.
    - `changed_rows`: after a scan, every row that has changed.
    """

    def __init__(self, cells: Iterable[Cell] = ()) -> None:
        super().__init__(cells)
        #: Rows whose syndrome fits no faults of a known kind. Only their weights were used.
        self.unexplained_rows: list[int] = []
        #: Rows with a fault that cannot be pinned to any cell, or told from another row.
        self.ambiguous_rows: list[int] = []
        #: Rows that the usable reads drove too little to show even a full-scale fault.
        self.unexercised_rows: list[int] = []
        #: Columns that clip the ADC by a fault of their own, even if its row was not found.
        self.clipping: list[Column] = []
        #: Whole lines whose weights read as zero.
        self.dead_columns: list[Column] = []
        self.dead_rows: list[DeadRow] = []
        #: After a scan: every row that has changed, whether or not a cell was named in it.
        self.changed_rows: list[ChangedRow] = []
        #: How many devices were examined, and about how many of them are faulty, by kind.
        self.devices = 0
        self.faulty_devices: dict[str, float] = {}
        #: Sums over the weights, in their units squared: the error that the faults are expected to
        #: add, what a repair would leave of it, and what a healthy chip has anyway.
        self.squared_error = self.squared_error_left = self.squared_error_healthy = 0.0

    @property
    def rates(self) -> dict[str, float]:
        """The estimated share of devices with each kind of fault, after diagnosis by syndromes."""
        return {kind: count / self.devices for kind, count in self.faulty_devices.items()}

    @property
    def beyond_repair(self) -> bool:
        """Whether too much of the chip's error is from faults that were not located or sized.

        It is true if a repair would leave over a third of the faults' RMS error, and well over the
        error of a healthy chip.
        """
        return self.squared_error_left > max(self.squared_error / 9, 2 * self.squared_error_healthy)

    def __repr__(self) -> str:
        lists = (
            *("clipping", "dead_columns", "dead_rows", "changed_rows"),
            *("unexplained_rows", "ambiguous_rows", "unexercised_rows"),
        )
        counts = [f"{len(found):,} in {name}" for name in lists if (found := getattr(self, name))]
        if self.beyond_repair:
            counts.append("beyond repair")
        named = f"{counted(len(self), 'cell')} named"
        lines = [f"Diagnosis: {', '.join([named, *counts])}"]
        for cell in sorted(self, key=lambda cell: -abs(cell.size))[:_CELLS_SHOWN]:
            column = (
                f"parity of tile {cell.tile}" if cell.column is None else f"column {cell.column}"
            )
            lines.append(
                f"  row {cell.row}, {column}: off by {cell.size:+.3g}, {cell.confidence:.0%} sure"
            )
        if len(self) > _CELLS_SHOWN:
            lines.append(f"  and {len(self) - _CELLS_SHOWN:,} with smaller errors")
        return "\n".join(lines)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Show the summary in IPython too, which would otherwise print the plain list."""
        printer.text(repr(self))

    def of_tile(self, index: int) -> Diagnosis:
        """Return a `Diagnosis` with only the faulty cells, rows and columns of tile `index`."""
        selected = Diagnosis(cell for cell in self if cell.tile == index)
        for name in ("clipping", "dead_columns", "dead_rows", "changed_rows"):
            setattr(
                selected,
                name,
                [finding for finding in getattr(self, name) if finding.tile == index],
            )
        return selected

    @property
    def tiles(self) -> list[int]:
        """The sorted indices of the tiles in which a faulty cell, row or column was found."""
        lists: Any = (self, self.clipping, self.dead_columns, self.dead_rows, self.changed_rows)
        return sorted({finding.tile for findings in lists for finding in findings})

    def merge(self, other: Diagnosis) -> None:
        self.extend(other)
        self.unexplained_rows = sorted({*self.unexplained_rows, *other.unexplained_rows})
        self.ambiguous_rows = sorted({*self.ambiguous_rows, *other.ambiguous_rows})
        self.unexercised_rows = sorted({*self.unexercised_rows, *other.unexercised_rows})
        self.clipping += other.clipping
        self.dead_columns += other.dead_columns
        self.dead_rows += other.dead_rows
        self.changed_rows += other.changed_rows
        self.devices += other.devices
        for kind, count in other.faulty_devices.items():
            self.faulty_devices[kind] = self.faulty_devices.get(kind, 0.0) + count
        self.squared_error += other.squared_error
        self.squared_error_left += other.squared_error_left
        self.squared_error_healthy += other.squared_error_healthy
