"""Turn the findings of a diagnosis or a scan into a list of what to repair in one tile."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sim.accelerator.diagnosis.beliefs import drags_its_lines
from sim.accelerator.diagnosis.findings import Cell, ChangedRow, Column, Diagnosis, Suspect
from sim.accelerator.repair.policy import RepairPolicy
from sim.accelerator.tile.corrections import Place
from sim.accelerator.tile.tile import Tile


class Correction(NamedTuple):
    """The digital correction that would cancel a cell's error, in full-scale weights.

    Parity weights are scaled down to fit the devices, and their errors here are scaled back up.
    """

    row: int
    position: int
    error: float
    #: The standard deviation of the error that it would leave.
    sigma: float
    #: Whether it takes the place of an earlier correction, and so is not reported as a repair.
    is_update: bool = False


class RowFault(NamedTuple):
    """One fault in a row, with its candidate cells in order of decreasing probability."""

    row: int
    suspects: Sequence[Suspect]


@dataclass(frozen=True)
class Damage:
    """The faults of one tile that are still to be repaired, by the tile's own rows and positions.

    A column is **lost** if it is dead or shorted, since no digital correction can undo that.
    """

    #: The first have the first claim on a spare.
    lost_columns: Sequence[int] = ()
    dead_rows: Sequence[int] = ()
    #: One for each faulty cell. It is applied unless the cell's column is replaced.
    corrections: Sequence[Correction] = ()
    #: The columns whose cells' errors could justify a spare, the worst first.
    spare_candidates: Sequence[int] = ()
    #: By position: the summed squared error of the named cells, in the units of the weights.
    squared_errors: Mapping[int, float] = field(default_factory=dict)
    #: Whether these errors are what a verify read found after a write.
    is_residual: bool = False

    # Only a repair that verifies its writes uses the rest.

    #: The cells that were named, and all the rows that have a finding, in ascending order.
    named_cells: Sequence[Place] = ()
    faulty_rows: Sequence[int] = ()
    #: Where the `partner` method is to search for stuck devices.
    row_faults: Sequence[RowFault] = ()
    #: The lost columns that kept a scan from locating the tile's other faults.
    masking_columns: Sequence[int] = ()


def assess(tile: Tile, findings: Diagnosis, policy: RepairPolicy) -> Damage:
    """Return what still needs repair in the tile, skipping `findings` that are repaired already."""
    top = tile.rows.start
    cells = [cell for cell in findings if _is_unrepaired(tile, cell)]
    changed_rows = [row for row in findings.changed_rows if _is_unrepaired(tile, row)]
    dead_rows = [dead.row - top for dead in findings.dead_rows]
    lines = (*findings.clipping, *findings.dead_columns)
    lost_lines = {column.position for column in lines if _is_in_service(tile, column)}

    not_to_reprogram = [cell for cell in cells if cell.clips or not policy.writes_devices]
    by_column = _by_column(tile, not_to_reprogram)
    lost = lost_lines | {
        position
        for position, in_column in by_column.items()
        if any(_loses_its_column(tile, cell) for cell in in_column)
    }
    squared_errors = {
        position: sum(cell.size**2 for cell in in_column)
        for position, in_column in by_column.items()
    }

    def urgency(position: int) -> tuple[float, int]:
        return -squared_errors.get(position, 0.0), position

    correctable = sorted(by_column.keys() - lost, key=urgency)
    return Damage(
        lost_columns=sorted(lost, key=urgency),
        dead_rows=dead_rows,
        corrections=[
            _expected_error(tile, cell) for position in correctable for cell in by_column[position]
        ],
        spare_candidates=correctable,
        squared_errors=squared_errors,
        named_cells=[(cell.row - top, cell.position) for cell in cells],
        faulty_rows=sorted(
            {cell.row - top for cell in cells} | {changed.row - top for changed in changed_rows}
        ),
        row_faults=_row_faults(tile, cells, changed_rows, lost, dead_rows),
        masking_columns=sorted(lost_lines) if findings.changed_rows else (),
    )


def _is_unrepaired(tile: Tile, finding: Cell | ChangedRow) -> bool:
    """True if the finding's row has been neither rewritten nor corrected since it was found."""
    row = finding.row - tile.rows.start
    if finding.mendings != tile.records.mendings[row]:
        return False
    if isinstance(finding, Cell):
        return tile.correction_at(row, finding.position) == finding.corrected
    positions = [suspect.position for suspect in finding.suspects]
    return tile.corrections.in_row(row, positions) == finding.corrections


def _is_in_service(tile: Tile, column: Column) -> bool:
    """True if `column` has been neither moved to a spare nor made digital since it was reported."""
    has_moved = column.physical != tile.physical_column(column.position)
    has_moved |= column.offset_column != tile.array.routing.offset_column
    return not has_moved and column.position not in tile.corrections.recomputed


def _by_column(tile: Tile, cells: Iterable[Cell]) -> dict[int, list[Cell]]:
    """Return {column position: cells}, dropping duplicates and the cells of replaced columns."""
    by_column: dict[int, dict[int, Cell]] = defaultdict(dict)
    for cell in cells:
        if _is_in_service(tile, cell):
            by_column[cell.position][cell.row] = cell
    return {position: list(by_row.values()) for position, by_row in by_column.items()}


def _loses_its_column(tile: Tile, cell: Cell) -> bool:
    """Whether the cell is a short that clips the ADC, or whose IR drop spoils other cells."""
    size = cell.size / tile.unit(cell.position) / tile.gains[cell.position]
    return bool(cell.clips or drags_its_lines(tile, size))


def _expected_error(tile: Tile, cell: Cell) -> Correction:
    """Return the digital correction for `cell`: its estimated error × its fault probability."""
    unit = tile.unit(cell.position)
    size = cell.size / unit
    chance = cell.confidence
    variance = chance * (cell.size_sigma / unit) ** 2 + chance * (1 - chance) * size**2
    return Correction(cell.row - tile.rows.start, cell.position, chance * size, math.sqrt(variance))


def _row_faults(
    tile: Tile,
    cells: Sequence[Cell],
    changed_rows: Sequence[ChangedRow],
    lost_columns: set[int],
    dead_rows: Sequence[int],
) -> list[RowFault]:
    """Return each fault's row and candidate cells, to be tested for a stuck device.

    They come from a scan's `changed_rows` and from the reported `cells`. Faults are left out if
    their row or column has been replaced, or is about to be.
    """
    top = tile.rows.start
    faults = [RowFault(row.row - top, row.suspects) for row in changed_rows if row.suspects]
    covered = {(fault.row, fault.suspects[0].position) for fault in faults}
    for cell in cells:
        if (cell.row - top, cell.position) not in covered:
            unit = tile.unit(cell.position) * tile.gains[cell.position]
            only = Suspect(cell.position, cell.size / unit, cell.size_sigma / unit, cell.confidence)
            faults.append(RowFault(cell.row - top, [only]))
    replaced_columns = {cell.position for cell in cells if not _is_in_service(tile, cell)}
    replaced_columns |= {*lost_columns, *tile.corrections.recomputed}
    replaced_rows = {*dead_rows, *tile.corrections.rows}
    return [
        fault
        for fault in faults
        if fault.suspects[0].position not in replaced_columns and fault.row not in replaced_rows
    ]
