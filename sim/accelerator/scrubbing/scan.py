"""Scan a tile's rows one at a time, confirm those that have changed, and locate their faults."""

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
from sim.accelerator.scrubbing.references import BySyndromes, ByWeights
from sim.accelerator.scrubbing.row_tester import CONFIRMATION_REPEATS, OUT_OF_RANGE, RowTester

# The false-alarm rate of a confirmation read, which can be high as it only follows an alarm.
_CONFIRMING = 1e-3
#: With `on_hit`, the verdicts of so many of the latest reads decide whether to scan.
HIT_WINDOW = 256
# So many of them must name the same column, or be flags.
_HITS = 8


class Scanner:
    """Scans one tile for rows that differ from their reference, and locates their faults."""

    def __init__(self, tester: RowTester) -> None:
        self.tester = tester
        self._tile = tester.tile
        is_by_weights = tester.config.reference == "weights"
        self.reference = (ByWeights if is_by_weights else BySyndromes)(tester)

    def store_all(self) -> None:
        """Measure and store each row's syndrome, for later scans to compare with.

        Do nothing if syndromes are stored already, or if scans compare with the host's weights.
        """
        tester = self.tester
        if isinstance(self.reference, BySyndromes) and tester.records.syndromes is None:
            rows = tester.every_row
            self.reference.store(rows, tester.read(rows, CONFIRMATION_REPEATS, "calibration"))

    def store(self, rows: Rows, readings: Floats) -> None:
        """Store `readings` as the scan reference and the syndrome baseline of `rows`."""
        self.reference.store(rows, readings)
        self._tile.measure_baseline(
            rows, readings, self.tester.access.variance() / np.sqrt(CONFIRMATION_REPEATS)
        )

    def scan(self) -> Diagnosis:
        """Test every live row of the tile against its reference, and return the faults found.

        A row that raises an alarm, or whose reference is stale, gets a confirmation read.
        """
        tester = self.tester
        rows = tester.live(tester.every_row)
        readings = tester.read(rows, 1, "scans", routine=True)
        alarms = self.reference.has_changed(rows, readings, 1, tester.config.false_alarm)
        return self.examine(rows[alarms], rows[~alarms & (self.reference.staleness(rows) >= 1)])

    def examine(self, alarms: Rows, stale: Rows) -> Diagnosis:
        """Reread suspicious rows more precisely, and return the faults found.

        `alarms` are the rows that failed the scan's first test. `stale` are those that have aged
        too far from their stored syndromes. A row that has not changed after all is stored anew.
        """
        tester = self.tester
        found = Diagnosis()
        rows = np.concatenate([alarms, stale])
        if not len(rows):
            return found
        readings = tester.read(rows, CONFIRMATION_REPEATS, "scans")
        changed = np.zeros(len(rows), dtype=bool)
        tests = np.s_[: len(alarms)], np.s_[len(alarms) :]
        for part, false_alarm in zip(tests, (_CONFIRMING, tester.config.false_alarm), strict=True):
            if len(rows[part]):
                changed[part] = self.reference.has_changed(
                    rows[part], readings[part], CONFIRMATION_REPEATS, false_alarm
                )
        if not changed.all():
            self.store(rows[~changed], readings[~changed])
        if changed.any():
            self._explain(rows[changed], readings[changed], found)
        return found

    def _explain(self, rows: Rows, readings: Floats, found: Diagnosis) -> None:
        """Add to `found` the faulty rows, columns and cells that explain the changed `rows`."""
        tester = self.tester
        tile = self._tile
        top = self._tile.rows.start
        is_dead = tester.dead_rows(rows, readings)
        found.dead_rows = [DeadRow(top + row, tile.index) for row in rows[is_dead].tolist()]
        rows, readings = rows[~is_dead], readings[~is_dead]
        lost = tester.lost_columns(readings)
        dead = self._dead_columns(len(rows))
        found.clipping = [Column.at(tile, tile.index, position) for position in lost]
        found.dead_columns = [Column.at(tile, tile.index, position) for position in dead]
        # Until such a column is replaced, what it does to the others would pass for faults.
        is_clear = not (lost or dead)
        faults_by_row = self.reference.faults(rows, readings) if is_clear else [[] for _ in rows]
        is_out_of_range = (np.abs(readings) > OUT_OF_RANGE) & np.isnan(tester.known_errors(rows))
        for row, faults, reading, out_of_range in zip(
            rows.tolist(), faults_by_row, readings, is_out_of_range, strict=True
        ):
            # No healthy weight is out of range, so such a cell is faulty without a search.
            faults = faults or [
                [Suspect(position, reading[position], tile.sketch.column_sizes[position], 1.0)]
                for position in np.flatnonzero(out_of_range).tolist()
            ]
            named = [
                self._cell(row, candidates[0], lost)
                for candidates in faults
                if candidates[0].chance > 0.5
            ]
            found += named
            if not named and is_clear:
                (found.ambiguous_rows if faults else found.unexplained_rows).append(top + row)
            suspects = tuple(faults[0] if len(faults) == 1 else ())
            mendings = tile.records.mendings[row]
            corrections = tile.corrections.in_row(row, [cell.position for cell in suspects])
            found.changed_rows.append(
                ChangedRow(top + row, tile.index, suspects, int(mendings), corrections)
            )

    def _dead_columns(self, changed_rows: int) -> list[int]:
        """Return the tile's dead columns, or an empty list if `changed_rows` is too few to check.

        The check reads every row, so it is made only when many rows have changed.
        """
        tester = self.tester
        if changed_rows < max(2, len(tester.every_row) // 16):
            return []
        readings = tester.read(tester.every_row, 1, "scans")
        return tester.dead_columns(tester.every_row, readings)

    def _cell(self, row: int, suspect: Suspect, lost: list[int]) -> Cell:
        """Return `suspect` as a faulty `Cell`, with its error in the user's weight units.

        `lost` holds the columns that must be replaced because of a short.
        """
        tile = self._tile
        position = suspect.position
        unit = tile.unit(position) * tile.gains[position]
        return Cell(
            **vars(Column.at(tile, tile.index, position)),
            row=tile.rows.start + row,
            size=float(suspect.size * unit),
            size_sigma=float(suspect.sigma * unit),
            clips=position in lost,
            confidence=float(suspect.chance),
            corrected=tile.correction_at(row, position),
            mendings=int(tile.records.mendings[row]),
        )


def calls_for_a_scan(named: NDArray[np.integer]) -> bool:
    """Whether a tile's recent decoder verdicts, `named`, should trigger a scan at once.

    They do if enough of them locate the same column, or are flags.
    """
    latest = named[-HIT_WINDOW:]
    hits = latest[latest != ecc.CLEAN]
    return bool(len(hits) and np.bincount(hits - ecc.FLAGGED).max() >= _HITS)
