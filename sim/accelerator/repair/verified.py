"""Repairs that reprogram devices: compensating a stuck device, swapping rows, and refreshing.

Test reads verify every write. The errors that remain go to the spares and digital corrections. A
row's **scan reference** is the stored syndrome with which later scans compare it.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from crossbar.array.row_access import Cells, Rows
from ecc.arrays import Floats
from sim.accelerator.diagnosis.findings import Suspect
from sim.accelerator.repair.damage import Damage, RowFault
from sim.accelerator.repair.exchange import exchanges
from sim.accelerator.repair.remedies import Remedies
from sim.accelerator.repair.residuals import residual_damage
from sim.accelerator.repair.row_writer import WRITES_TO_REPAIR, RowWriter
from sim.accelerator.scrubbing import Scrubber
from sim.accelerator.scrubbing.row_tester import CONFIRMATION_REPEATS, SMALLEST
from sim.accelerator.tile.corrections import Place
from sim.accelerator.tile.records import RANGE, RESIDUAL, saturated

# A write has failed if it is off by more than so many σ.
_VERIFY_SIGMAS = 4.0
# A write can reveal a fault that the old weight hid, and repairing that takes another round.
_MOST_ROUNDS = 4
# The baseline absorbs a parity cell's error, so that matters far less than a data cell's.
_PARITY_IMPORTANCE = 0.01
# A suspect that cannot be probed counts as faulty above this probability.
_SURE = 0.9


class VerifiedRepair:
    """One write-and-verify repair of a tile. Call `finish` to complete it.

    Its writes and verify reads are charged to the upkeep account named `job`.
    """

    def __init__(self, scrubber: Scrubber, remedies: Remedies, job: str) -> None:
        self._tile = scrubber.tile
        self._scrubber = scrubber
        self._tester = scrubber.tester
        self._writer = RowWriter(scrubber.tester, job)
        self._remedies = remedies
        self._policy = remedies.policy
        self._job = job
        scrubber.solve_wires()
        #: How many of the tile's replaced columns need no verifying any more.
        self._columns_verified = len(self._tile.replaced)
        self._is_refreshed = False
        self._refreshed_s = self._tile.refreshed_s
        self._stored_rows: set[int] = set()
        self._is_written_whole = np.zeros(self._tile.row_count, dtype=bool)

    def set_partners(self, faults: Sequence[RowFault]) -> None:
        """Find each fault's stuck device, and reprogram the cell's other device to compensate."""
        if not faults:
            return
        tester = self._tester
        tile = self._tile
        rows = np.unique([fault.row for fault in faults])
        readings = self._verify_read(rows)
        known = tester.known_errors(rows)
        corrected = tile.corrections.of_all(tile.weights.shape)[rows]
        targets = readings - np.where(np.isnan(known), corrected, known)
        faulty = np.zeros(readings.shape, dtype=bool)
        can_write = self._writer.can_write(rows, WRITES_TO_REPAIR)
        limits = self._verify_limits(rows)
        searches = []
        for row, suspects in faults:
            slot = int(np.searchsorted(rows, row))
            likeliest = suspects[0]
            cell = slot, likeliest.position
            # No partner can raise a weight that has fallen to zero, so only a large loss is probed.
            reads_zero = abs(readings[cell]) < limits[cell]
            is_large = abs(likeliest.size) > self._policy.tolerated_residual
            if can_write[slot] and (is_large or not reads_zero):
                searches.append((slot, suspects))
            elif likeliest.chance > _SURE:
                faulty[cell] = True
                targets[cell] -= likeliest.size
        probed, stuck = self._probe_suspects(rows, searches, targets)
        faulty |= stuck
        if probed.any():
            self._write(rows, targets, probed)
            self._log_compensated(rows, probed & faulty)
            readings = self._verify_read(rows)
        self._conclude(rows, readings, targets, faulty | (probed & tester.ages))

    def rewrite(self, rows: Sequence[int]) -> None:
        """Reprogram `rows` to the host's weights, swapping rows where stuck devices prevent it."""
        self._restore(np.array(rows, np.int64))

    def record_corrections(self, cells: Iterable[Place]) -> None:
        """Record the errors of digitally corrected `cells`, so that later scans ignore them."""
        tile = self._tile
        for row, position in cells:
            if error := tile.corrections.errors.get((row, position)):
                physical = tile.physical_rows[row]
                tile.records.pairs[RESIDUAL, physical, position] = saturated(
                    error / tile.gains[position]
                )

    def refresh(self) -> bool:
        """Reprogram every device of the tile. Return False if a row's endurance is used up."""
        tester = self._tester
        if not self._writer.can_write(tester.every_row, 1).all():
            return False
        tester.access.begin_refresh()
        rows = tester.live(tester.every_row)
        self._write(rows, tester.fetch_targets(rows, self._job), None)
        self._restore(rows)
        self._is_refreshed = True
        return True

    def store_remaining(self, rows: Sequence[int] | Rows) -> None:
        """Measure and store, for later scans, the `rows` that this repair has not yet stored."""
        live = self._tester.live(np.asarray(rows, np.int64))
        remaining = live[[row not in self._stored_rows for row in live.tolist()]]
        if len(remaining):
            self._store(remaining, self._tester.read(remaining, CONFIRMATION_REPEATS, self._job))

    def finish(self) -> None:
        """Complete the repair by verifying the spare columns that it took.

        If any column was replaced, every row's scan reference is stored again.
        """
        tester = self._tester
        tile = self._tile
        has_new_columns = len(tile.replaced) > self._columns_verified
        # A spare may prove faulty, and be replaced in turn.
        while unverified := tile.replaced[self._columns_verified :]:
            self._columns_verified = len(tile.replaced)
            if spares := [position for position, is_spare in unverified if is_spare]:
                # A new offset column changes every weight.
                self._restore(tester.every_row, None if tile.n in spares else spares)
        if has_new_columns:
            self._stored_rows.clear()
            self.store_remaining(tester.every_row)
        if self._is_refreshed or tile.refreshed_s != self._refreshed_s:
            tile.array.note_as_new()
        self._scrubber.latest_rows = self._stored_rows

    def _probe_suspects(
        self, rows: Rows, searches: list[tuple[int, Sequence[Suspect]]], targets: Floats
    ) -> tuple[Cells, Cells]:
        """Test each fault's candidate cells in turn, until one proves to have a stuck device.

        Each of `searches` is an index into `rows`, with that row's candidates. A stuck cell's error
        is subtracted from its entry in `targets`. Returns two masks: the cells that were tested,
        and the cells that are stuck.
        """
        all_probed = np.zeros(targets.shape, dtype=bool)
        all_stuck = np.zeros(targets.shape, dtype=bool)
        while searches:
            probed = np.zeros_like(all_probed)
            for slot, suspects in searches:
                probed[slot, suspects[0].position] = True
            probed &= self._tile.connected
            has_probe = probed.any(axis=1)
            stuck = np.zeros_like(probed)
            stuck[has_probe] = self._writer.probe(rows[has_probe], probed[has_probe])
            for slot, (suspect, *_) in searches:
                targets[slot, suspect.position] -= suspect.size * stuck[slot, suspect.position]
            all_probed |= probed
            all_stuck |= stuck
            can_write = self._writer.can_write(rows, WRITES_TO_REPAIR)
            searches = [
                (slot, suspects[1:])
                for slot, suspects in searches
                if suspects[1:] and not stuck[slot, suspects[0].position] and can_write[slot]
            ]
        return all_probed, all_stuck

    def _restore(self, rows: Rows, columns: Sequence[int] | None = None) -> None:
        """Restore `rows` to the host's weights by write and verify, in `columns` only if given."""
        tester = self._tester
        shape = self._tile.weights.shape
        rows = tester.live(rows)
        if not len(rows):
            return
        readings = np.full(shape, np.nan)
        targets = np.empty(shape)
        suspect = np.zeros(shape, dtype=bool)
        in_scope = np.zeros(shape, dtype=bool)
        in_scope[:, slice(None) if columns is None else columns] = True
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            readings[rows] = self._verify_read(rows)
            targets[rows] = tester.fetch_targets(rows, self._job)
            if len(dead := rows[tester.dead_rows(rows, readings[rows])]):
                self._remedies.apply(Damage(dead_rows=dead.tolist()))
                readings[dead] = np.nan
                rows = tester.live(rows)
            errors = tester.errors(rows, readings[rows], targets[rows])
            failed = (np.abs(errors) > self._verify_limits(rows)) & in_scope[rows]
            # If devices age, a pair written alone stays suspect, as it is younger than its row.
            suspect[rows] = failed | (suspect[rows] & tester.ages)
            to_write = failed.any(axis=1) & self._writer.can_write(rows, WRITES_TO_REPAIR)
            if not (rounds_left and to_write.any() and self._policy.writes_devices):
                break
            rows = rows[to_write]
            rewritten = self._reprogram(rows, targets[rows], failed[to_write])
            rows = np.union1d(rows, rewritten)
            in_scope[rewritten] = True
            suspect[rewritten] = False
        rows = np.flatnonzero(~np.isnan(readings[:, 0]))
        if len(rows):
            self._conclude(rows, readings[rows], targets[rows], suspect[rows])

    def _reprogram(self, rows: Rows, targets: Floats, failed: Cells) -> Rows:
        """Test the `failed` cells for stuck devices, and program them to `targets` again.

        `failed` masks the cells of `rows` that read back wrongly. Returns the rows that were
        reprogrammed in full, because they were swapped with others.
        """
        stuck = self._writer.probe(rows, failed)
        whole = self._exchange(rows) if self._policy.method == "rewrite" else rows[:0]
        stays = ~np.isin(rows, whole)
        if stays.any():
            self._write(rows[stays], targets[stays], failed[stays])
            self._log_compensated(rows[stays], stuck[stays])
        if len(whole):
            self._write(whole, self._tester.fetch_targets(whole, self._job), None)
        return whole

    def _exchange(self, rows: Rows) -> Rows:
        """Swap each of `rows` with another row, where that lowers the error from stuck devices.

        Returns the rows that must now be reprogrammed in full.
        """
        tester = self._tester
        tile = self._tile
        movable = self._writer.can_write(tester.every_row, 1)
        must_refresh = tester.has_drifted
        if must_refresh and not movable.all():
            return rows[:0]
        movable[tile.corrections.rows] = False
        importance = np.full(tile.n, _PARITY_IMPORTANCE if tile.calibration.baseline else 1.0)
        importance[: tile.k] = tile.scales**2 / (np.mean(tile.scales**2) or 1.0)
        ranges = tile.records.pairs[RANGE]
        chosen = exchanges(rows, tile.host_weights, tile.physical_rows, ranges, importance, movable)
        tester.upkeep.add_exchange_search(self._job, tile, len(rows))
        for pair in chosen:
            tester.access.exchange(*pair)
        moved = np.unique(np.array(chosen, np.int64))
        for row, position in list(tile.corrections.errors):
            if row in moved:
                tile.drop_correction(row, position)
        for row in moved.tolist():
            self._remedies.log_row("rewritten", row)
        if chosen and must_refresh:
            tester.access.begin_refresh()
            return tester.live(tester.every_row)
        return moved

    def _verify_read(self, rows: Rows) -> Floats:
        """Return the measured weights of `rows`, to verify a write.

        A dead or shorted column would spoil the readings, so it is replaced and the read repeated.
        """
        tester = self._tester
        reads_all_rows = len(rows) == len(tester.live(tester.every_row))
        while True:
            readings = tester.read(rows, CONFIRMATION_REPEATS, self._job)
            lost = tester.lost_columns(readings)
            if not lost and reads_all_rows:
                lost = tester.dead_columns(rows, readings)
            if not (lost and self._remedies.apply(Damage(lost_columns=lost))):
                return readings

    def _verify_limits(self, rows: Rows) -> Floats:
        """Return, for each cell of `rows`, the largest error that passes write verification."""
        limits: Floats = np.maximum(
            _VERIFY_SIGMAS * self._tester.sigmas(rows, CONFIRMATION_REPEATS), SMALLEST
        )
        return limits

    def _write(self, rows: Rows, weights: Floats, where: Cells | None) -> None:
        self._writer.write(rows, weights, where)
        self._is_written_whole[rows] |= where is None

    def _conclude(self, rows: Rows, readings: Floats, targets: Floats, suspect: Cells) -> None:
        """Repair the errors left in `rows` after writing, and store the rows for later scans.

        `readings` and `targets` are their measured and intended weights. `suspect` masks the cells
        that may be faulty.
        """
        self._remedy_residuals(rows, readings - targets, suspect)
        if self._tile.is_read_back and self._policy.writes_devices:
            readings = self._update_parity(rows, readings, targets, suspect)
        self._store(rows, readings)

    def _update_parity(
        self, rows: Rows, readings: Floats, targets: Floats, suspect: Cells
    ) -> Floats:
        """Reprogram the parity of `rows` to match their measured data. Return the new readings."""
        tile = self._tile
        tile.follow_rows(rows, readings)
        is_parity = np.broadcast_to(np.arange(tile.n) >= tile.k, readings.shape)
        targets = np.where(is_parity, tile.weights[rows], targets)
        can_write = self._writer.can_write(rows, 1)
        if can_write.any():
            self._write(rows[can_write], targets[can_write], is_parity[can_write])
        readings = self._verify_read(rows)
        # A parity cell's digital correction was for the weight that the cell had before.
        is_corrected = tile.corrections.of_all(tile.weights.shape)[rows] != 0
        failed = np.abs(readings - targets) > self._verify_limits(rows)
        suspect = np.where(is_parity, failed | is_corrected, suspect)
        self._remedy_residuals(rows, readings - targets, suspect)
        return readings

    def _remedy_residuals(self, rows: Rows, errors: Floats, suspect: Cells) -> None:
        """Record the `errors` left in cells that are known to be faulty or in the mask `suspect`.

        A large error gets a spare column or a digital correction.
        """
        tester = self._tester
        tile = self._tile
        recorded = (suspect | ~np.isnan(tester.known_errors(rows))) & tile.connected
        errors = np.where(recorded, errors, np.nan)
        tile.records.pairs[RESIDUAL, tile.physical_rows[rows]] = saturated(errors)
        was_corrected = self._drop_corrections(rows, recorded | self._is_written_whole[rows, None])
        tolerated = self._policy.tolerated_residual
        self._remedies.apply(residual_damage(tester, rows, errors, was_corrected, tolerated))

    def _drop_corrections(self, rows: Rows, where: Cells) -> Cells:
        """Remove the digital corrections in the mask `where`. Return a mask of those removed."""
        had_one = np.zeros(where.shape, dtype=bool)
        slots = {row: slot for slot, row in enumerate(rows.tolist())}
        for row, position in list(self._tile.corrections.errors):
            if row in slots and where[slots[row], position]:
                had_one[slots[row], position] = True
                self._tile.drop_correction(row, position)
        return had_one

    def _store(self, rows: Rows, readings: Floats) -> None:
        """Store the measured weights of `rows` as what later scans and the baseline expect."""
        self._stored_rows.update(rows.tolist())
        if scanner := self._scrubber.scanner:
            scanner.store(rows, readings)
        else:
            self._tile.measure_baseline(rows, readings, self._tester.access.variance())

    def _log_compensated(self, rows: Rows, cells: Cells) -> None:
        for slot, position in np.argwhere(cells).tolist():
            self._remedies.log_cell("compensated", int(rows[slot]), position)
