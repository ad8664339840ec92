"""Mend a tile in its devices: set a stuck one's partner, exchange rows, or write all anew.

Every write is verified by a look. Spares, and then digital corrections, take what is left.
"""

from collections.abc import Sequence

import numpy as np

from crossbar.array.row_access import Cells, Rows
from ecc.arrays import Floats
from sim.accelerator.diagnosis.findings import Column, Suspect
from sim.accelerator.diagnosis.repair import IN_THE_DEVICES, Action, Method, Repair
from sim.accelerator.scrubbing.controller import LOOK, SMALLEST, Controller
from sim.accelerator.scrubbing.exchange import exchanges
from sim.accelerator.scrubbing.scan import Scanner
from sim.accelerator.tile.records import LEFT

#: A row, and the cells of which one has a fault.
Suspicion = tuple[int, Sequence[Suspect]]
# A write has failed if it is off by more than so many σ.
_VERIFY_SIGMAS = 4.0
# A write can bring a fault to light that the old weight hid, and mending that takes a new round.
_MOST_ROUNDS = 4
#: A probe takes two writes, and setting the pair afterwards a third.
WRITES_TO_MEND = 3
# The baseline takes in a parity cell's error, so it matters far less than a data cell's.
_PARITY_IMPORTANCE = 0.01


class Mending:
    """One repair of one tile, which ends with `finish`."""

    def __init__(
        self,
        control: Controller,
        scanner: Scanner | None,
        method: Method,
        correct_above: float,
        job: str = "mending",
    ) -> None:
        self._control, self._scanner, self._tile = control, scanner, control.tile
        self._method, self._job = method, job
        self._correct_above = correct_above if method in IN_THE_DEVICES else 0.0
        self._repairs: list[Repair] = []
        self._replaced = len(self._tile.replaced)
        self._refreshed_s = self._tile.array.refreshed_s
        #: The rows that were looked at and stored.
        self.rows: set[int] = set()
        self._is_written_whole = np.zeros(self._tile.array.rows, dtype=bool)

    def set_partners(self, suspicions: Sequence[Suspicion]) -> None:
        """Probe each fault's suspects until one is weak, and give that pair its old weight back."""
        control, rows = self._control, np.unique([row for row, _ in suspicions])
        readings, left = self._look(rows), control.left(rows)
        corrected = self._tile.corrections.of_all(self._tile.weights.shape)[rows]
        targets = readings - np.where(np.isnan(left), corrected, left)
        probed, faulty = np.zeros((2, *readings.shape), dtype=bool)
        can_write, limits = control.can_write(rows, WRITES_TO_MEND), self._limits(rows)
        open_ones = []
        for row, suspects in suspicions:
            at, first = int(np.searchsorted(rows, row)), suspects[0]
            # No partner can raise a weight that has fallen to zero.
            is_off = abs(readings[at, first.position]) < limits[at, first.position]
            if can_write[at] and (not is_off or abs(first.size) > self._correct_above):
                open_ones.append((at, suspects))
            elif first.chance > 0.9:
                faulty[at, first.position] = True
                targets[at, first.position] -= first.size
        while open_ones:
            where = np.zeros_like(probed)
            where[
                *zip(*((at, suspects[0].position) for at, suspects in open_ones), strict=True)
            ] = True
            some = (where := where & self._tile.array.routing.connected).any(axis=1)
            weak = np.zeros_like(where)
            weak[some] = control.probe(rows[some], where[some], self._job)
            probed |= where
            for at, (first, *_) in open_ones:
                targets[at, first.position] -= first.size * weak[at, first.position]
            faulty |= weak
            open_ones = [
                (at, own[1:])
                for at, own in open_ones
                if own[1:]
                and not weak[at, own[0].position]
                and control.can_write(rows[[at]], WRITES_TO_MEND)[0]
            ]
        if probed.any():
            self._write(rows, targets, probed)
            self._note_cells("compensated", rows, probed & faulty)
            readings = self._look(rows)
        self._settle(rows, readings, targets, faulty | (probed & control.ages))

    def restore(self, rows: Rows, columns: Sequence[int] | None = None) -> None:
        """Bring rows, or only these columns of them, back to the host's weights."""
        control, shape = self._control, self._tile.weights.shape
        seen, wanted = np.full(shape, np.nan), np.empty(shape)
        scope, doubted = np.zeros((2, *shape), dtype=bool)
        scope[:, slice(None) if columns is None else columns] = True
        if not len(rows := control.live(rows)):
            return
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            seen[rows], wanted[rows] = self._look(rows), control.wanted(rows, self._job)
            if len(dead := rows[control.dead_rows(rows, seen[rows])]):
                self._give_up(dead)
                seen[dead], rows = np.nan, control.live(rows)
            errors = control.errors(rows, seen[rows], wanted[rows])
            off = (np.abs(errors) > self._limits(rows)) & scope[rows]
            # On a chip that ages, a pair that was written alone is younger than its row.
            doubted[rows] = off | (doubted[rows] & control.ages)
            some = off.any(axis=1) & control.can_write(rows, WRITES_TO_MEND)
            if not (rounds_left and some.any() and self._method in IN_THE_DEVICES):
                break
            rows, off = rows[some], off[some]
            weak = control.probe(rows, off, self._job)
            whole = self._exchange(rows) if self._method == "rewrite" else rows[:0]
            if (stays := ~np.isin(rows, whole)).any():
                self._write(rows[stays], wanted[rows[stays]], off[stays])
                self._note_cells("compensated", rows[stays], weak[stays])
            if len(whole):
                self._write(whole, control.wanted(whole, self._job), None)
            rows, scope[whole], doubted[whole] = np.union1d(rows, whole), True, False
        if len(rows := np.flatnonzero(~np.isnan(seen[:, 0]))):
            self._settle(rows, seen[rows], wanted[rows], doubted[rows])

    def refresh(self) -> bool:
        """Write every device anew. Returns False if a row has too few writes left for that."""
        control = self._control
        if not control.can_write(control.every_row, 1).all():
            return False
        control.access.begin_refresh()
        rows = control.live(control.every_row)
        self._write(rows, control.wanted(rows, self._job), None)
        self.restore(rows)
        self._refreshed_s = -1.0
        return True

    def take_in(self, rows: Rows) -> None:
        """Store those of the rows that no mending has, as they are, so that they raise no alarm."""
        if rest := [row for row in self._control.live(rows).tolist() if row not in self.rows]:
            self._store(own := np.array(rest), self._control.read(own, LOOK, self._job))

    def finish(self) -> list[Repair]:
        """Verify any spare that was taken, and return what was done in the devices."""
        control, tile, was_rewired = self._control, self._tile, False
        while new := tile.replaced[self._replaced :]:
            self._replaced, was_rewired = len(tile.replaced), True
            if spares := [position for position, is_spare in new if is_spare]:
                self.restore(control.every_row, spares)
        if was_rewired:
            self.rows.clear()
            self.take_in(control.every_row)
        if self._refreshed_s != tile.array.refreshed_s:
            tile.array.note_as_new()
        return self._repairs

    def _look(self, rows: Rows) -> Floats:
        """A column that is dead, or whose short would spoil a whole row, is replaced first."""
        control = self._control
        is_all = len(rows) == len(control.live(control.every_row))
        while True:
            readings = control.read(rows, LOOK, self._job)
            lost = control.lost_columns(readings) or (is_all and control.dead_columns(readings))
            if not lost:
                return readings
            self._replace(lost)

    def _give_up(self, dead: Rows) -> None:
        for row in filter(self._tile.replace_row, dead.tolist()):
            row += self._tile.rows.start
            self._repairs.append(Repair(None, self._control.index, -1, -1, "recomputed", row))

    def _limits(self, rows: Rows) -> Floats:
        limits: Floats = np.maximum(_VERIFY_SIGMAS * self._control.sigmas(rows, LOOK), SMALLEST)
        return limits

    def _write(self, rows: Rows, weights: Floats, where: Cells | None) -> None:
        self._control.write(rows, weights, where, self._job)
        self._is_written_whole[rows] |= where is None
        self._tile.records.mendings[rows if where is None else rows[where.any(axis=1)]] += 1

    def _exchange(self, rows: Rows) -> Rows:
        """Exchange those of the rows that gain by it. Returns the rows to be written whole."""
        control, tile = self._control, self._tile
        movable = control.can_write(control.every_row, 1)
        if (must_refresh := control.has_drifted) and not movable.all():
            return rows[:0]
        movable[tile.corrections.rows] = False
        importance = np.full(tile.n, _PARITY_IMPORTANCE if tile.calibration.baseline else 1.0)
        importance[: tile.k] = tile.scales**2 / (np.mean(tile.scales**2) or 1.0)
        reach, places = tile.records.pairs[:LEFT], control.places(control.every_row)
        chosen = exchanges(rows, tile.host_weights, places, reach, importance, movable)
        control.upkeep.add_exchange_search(self._job, tile, len(rows))
        for pair in chosen:
            control.access.exchange(*pair)
        moved = np.unique(np.array(chosen, np.int64))
        for at in [at for at in tile.corrections.errors if at[0] in moved]:
            tile.drop_correction(*at)
        top = tile.rows.start
        self._repairs += [
            Repair(None, control.index, -1, -1, "rewritten", top + row) for row in moved.tolist()
        ]
        if chosen and must_refresh:
            control.access.begin_refresh()
            return control.live(control.every_row)
        return moved

    def _settle(self, rows: Rows, readings: Floats, targets: Floats, doubted: Cells) -> None:
        """Deal with what mending has left in these rows, and store them."""
        tile = self._tile
        self._note_errors(rows, readings, targets, doubted)
        if tile.is_read_back and self._method in IN_THE_DEVICES:
            # The parity has to agree with the data as they now read, errors and all.
            tile.follow_rows(rows, readings)
            is_parity = np.broadcast_to(np.arange(tile.n) >= tile.k, readings.shape)
            targets = np.where(is_parity, tile.weights[rows], targets)
            if (can := self._control.can_write(rows, 1)).any():
                self._write(rows[can], targets[can], is_parity[can])
            readings = self._look(rows)
            # A parity cell's digital correction was for the weight that it had before.
            is_corrected = tile.corrections.of_all(tile.weights.shape)[rows] != 0
            is_off = np.abs(readings - targets) > self._limits(rows)
            doubted = np.where(is_parity, is_off | is_corrected, doubted)
            self._note_errors(rows, readings, targets, doubted)
        self._store(rows, readings)

    def _note_errors(self, rows: Rows, readings: Floats, targets: Floats, doubted: Cells) -> None:
        """Note the error left in each doubted or known pair, and deal with the large ones."""
        control, tile = self._control, self._tile
        noted = (doubted | ~np.isnan(control.left(rows))) & tile.array.routing.connected
        errors = np.where(noted, readings - targets, np.nan)
        tile.records.pairs[LEFT, control.places(rows)] = errors
        limits = np.full(tile.n, self._correct_above)
        if tile.calibration.baseline:  # It takes in a parity cell's error, but for a short's.
            limits[tile.k :] = limits[tile.k :].clip(min=2)
        elif tile.is_read_back:  # The syndrome sees it through the column's gain.
            limits /= tile.gains
        large = np.abs(errors) > np.maximum(limits, SMALLEST)
        was_corrected = self._drop_corrections(rows, noted | self._is_written_whole[rows, None])
        if large.any():
            self._replace(control.lost_columns(np.nan_to_num(control.left(control.every_row))))
            worst_first = np.argsort(-np.where(large & ~was_corrected, errors**2, 0).sum(axis=0))
            needy = worst_first[: (large & ~was_corrected).any(axis=0).sum()].tolist()
            needy = [at for at in needy if not np.isnan(control.left(rows)[:, at]).all()]
            self._replace(needy[: len(tile.array.free_spares) * (self._method in IN_THE_DEVICES)])
        # A cell that had a correction keeps one, so that a repair never leaves it worse.
        correct = (large | (was_corrected & (np.abs(errors) > SMALLEST))) & ~np.isnan(
            control.left(rows)
        )
        sigmas = np.sqrt(control.access.variance())
        for at, position in np.argwhere(correct).tolist():
            gain = tile.gains[position]
            tile.correct_cell(
                int(rows[at]), position, errors[at, position] * gain, sigmas[position] * gain
            )
        self._note_cells("corrected", rows, correct & ~was_corrected)

    def _drop_corrections(self, rows: Rows, where: Cells) -> Cells:
        """Returns the cells that had one."""
        had = np.zeros(where.shape, dtype=bool)
        slots = {row: slot for slot, row in enumerate(rows.tolist())}
        for row, position in list(self._tile.corrections.errors):
            if row in slots and where[slots[row], position]:
                had[slots[row], position] = True
                self._tile.drop_correction(row, position)
        return had

    def _store(self, rows: Rows, readings: Floats) -> None:
        self.rows.update(rows.tolist())
        if self._scanner:
            self._scanner.store(rows, readings)
        else:
            self._tile.measure_baseline(rows, readings, self._control.access.variance())

    def _replace(self, positions: Sequence[int]) -> None:
        for position in positions:
            column = Column.at(self._tile, self._control.index, position)
            has_spare = bool(self._tile.array.free_spares) and self._method != "digital"
            self._tile.replace_column(position, use_spare=has_spare)
            self._repairs.append(
                Repair(**vars(column), action="moved" if has_spare else "recomputed")
            )

    def _note_cells(self, action: Action, rows: Rows, cells: Cells) -> None:
        for at, position in np.argwhere(cells).tolist():
            column, row = Column.at(self._tile, self._control.index, position), int(rows[at])
            self._repairs.append(
                Repair(**vars(column), action=action, row=self._tile.rows.start + row)
            )
