"""Scan a tile's rows one at a time, look again at those that moved, and say what is wrong."""

import numpy as np
from numpy.typing import NDArray

import ecc
from crossbar.array.row_access import Rows
from ecc.arrays import Floats
from sim.accelerator.diagnosis.findings import (
    Cell,
    ChangedRow,
    Column,
    DeadRow,
    Diagnosis,
    Suspect,
)
from sim.accelerator.scrubbing.controller import LOOK, OUT_OF_RANGE, Controller
from sim.accelerator.scrubbing.references import BySyndromes, ByWeights

# A second look only has to confirm an alarm, so its test is milder.
_CONFIRMING = 1e-3
# With `on_hit`: so many hits on one column, among so many ordinary reads, start a scan.
_HITS, HIT_WINDOW = 8, 256


class Scanner:
    """Finds the rows of one tile that have changed since they were stored."""

    def __init__(self, control: Controller) -> None:
        self.control, self._tile = control, control.tile
        is_by_weights = control.config.reference == "weights"
        self.reference = (ByWeights if is_by_weights else BySyndromes)(control)

    def store_all(self) -> None:
        """Store the syndromes of a tile that is healthy. Once stored, they are kept."""
        control = self.control
        if isinstance(self.reference, BySyndromes) and control.records.syndromes is None:
            rows = control.every_row
            self.reference.store(rows, control.read(rows, LOOK, "calibration"))

    def store(self, rows: Rows, readings: Floats) -> None:
        """Take a look's readings as what these rows are from now on, in the baseline too."""
        self.reference.store(rows, readings)
        self._tile.measure_baseline(rows, readings, self.control.access.variance() / np.sqrt(LOOK))

    def scan(self) -> Diagnosis:
        """Read every row, and `examine` those that raise an alarm or whose syndrome is stale."""
        control = self.control
        rows = control.live(control.every_row)
        readings = control.read(rows, 1, "scans", routine=True)
        alarms = self.reference.has_changed(rows, readings, 1, control.config.false_alarm)
        return self.examine(rows[alarms], rows[~alarms & (self.reference.staleness(rows) >= 1)])

    def examine(self, alarms: Rows, stale: Rows) -> Diagnosis:
        """Take a second look. A row that has not changed after all is stored anew."""
        control, found, rows = self.control, Diagnosis(), np.concatenate([alarms, stale])
        if not len(rows):
            return found
        readings, changed = control.read(rows, LOOK, "scans"), np.zeros(len(rows), dtype=bool)
        tests = np.s_[: len(alarms)], np.s_[len(alarms) :]
        for part, false_alarm in zip(tests, (_CONFIRMING, control.config.false_alarm), strict=True):
            if len(rows[part]):
                changed[part] = self.reference.has_changed(
                    rows[part], readings[part], LOOK, false_alarm
                )
        if not changed.all():
            self.store(rows[~changed], readings[~changed])
        if changed.any():
            self._explain(rows[changed], readings[changed], found)
        return found

    def _explain(self, rows: Rows, readings: Floats, found: Diagnosis) -> None:
        control, tile, top = self.control, self._tile, self._tile.rows.start
        is_dead = control.dead_rows(rows, readings)
        found.dead_rows = [DeadRow(top + row, tile.index) for row in rows[is_dead].tolist()]
        rows, readings = rows[~is_dead], readings[~is_dead]
        lost, dead = control.lost_columns(readings), self._dead_columns(len(rows))
        found.clipping, found.dead_columns = (
            [Column.at(tile, tile.index, at) for at in each] for each in (lost, dead)
        )
        # Until such a column is replaced, what it does to the others would pass for faults.
        is_clear = not (lost or dead)
        faults = self.reference.faults(rows, readings) if is_clear else [[] for _ in rows]
        is_wild = (np.abs(readings) > OUT_OF_RANGE) & np.isnan(control.known_errors(rows))
        for row, own, reading, wild in zip(rows.tolist(), faults, readings, is_wild, strict=True):
            # No healthy weight is that large, so those cells name themselves.
            own = own or [
                [Suspect(at, reading[at], tile.sketch.column_sizes[at], 1.0)]
                for at in np.flatnonzero(wild).tolist()
            ]
            named = [self._cell(row, each[0], lost) for each in own if each[0].chance > 0.5]
            found += named
            if not named and is_clear:
                (found.ambiguous_rows if own else found.unexplained_rows).append(top + row)
            suspects, mendings = tuple(own[0] if len(own) == 1 else ()), tile.records.mendings[row]
            corrections = tile.corrections.in_row(row, [each.position for each in suspects])
            found.changed_rows.append(
                ChangedRow(top + row, tile.index, suspects, int(mendings), corrections)
            )

    def _dead_columns(self, changed_rows: int) -> list[int]:
        """A dead column changes most rows at once. Only then is it worth reading them all."""
        control = self.control
        if changed_rows < max(2, len(control.every_row) // 16):
            return []
        return control.dead_columns(control.read(control.every_row, 1, "scans"))

    def _cell(self, row: int, suspect: Suspect, lost: list[int]) -> Cell:
        tile, position = self._tile, suspect.position
        unit = tile.unit(position) * tile.gains[position]
        return Cell(
            **vars(Column.at(tile, tile.index, position)),
            row=tile.rows.start + row,
            size=float(suspect.size * unit),
            size_sigma=float(suspect.sigma * unit),
            clips=position in lost,
            confidence=float(suspect.chance),
            corrected=tile.corrections.errors.get((row, position), 0.0) * tile.unit(position),
            mendings=int(tile.records.mendings[row]),
        )


def calls_for_a_scan(named: NDArray[np.integer]) -> bool:
    """Whether one column is named, or a flag raised, often enough in a tile's latest verdicts."""
    hits = (latest := named[-HIT_WINDOW:])[latest != ecc.CLEAN]
    return bool(len(hits) and np.bincount(hits - ecc.FLAGGED).max() >= _HITS)
