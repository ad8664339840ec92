"""All that is done to one tile between reads: its scans, its repairs and its refreshes."""

from collections.abc import Sequence

import numpy as np

from sim.accelerator.diagnosis.findings import Cell, ChangedRow, Diagnosis, Suspect
from sim.accelerator.diagnosis.repair import IN_THE_DEVICES, Method, Repair, mend, mend_rows
from sim.accelerator.scrubbing.controller import Controller
from sim.accelerator.scrubbing.mending import Mending, Suspicion
from sim.accelerator.scrubbing.scan import Scanner
from sim.accelerator.settings.scrub import ScrubConfig
from sim.accelerator.tile.records import LEFT
from sim.accelerator.tile.tile import Tile
from sim.accelerator.upkeep import Upkeep

#: What mending in the devices leaves, above this many full-scale weights, is dealt with otherwise.
CORRECT_ABOVE = 0.5


class Service:
    """Looks after the tile with this `index`. Without a `scrub` section it makes no scans."""

    def __init__(
        self, tiles: list[Tile], index: int, scrub: ScrubConfig | None, upkeep: Upkeep
    ) -> None:
        self._tiles, self.tile = tiles, tiles[index]
        self.control = Controller(self.tile, index, scrub or ScrubConfig(), upkeep)
        self.scanner = Scanner(self.control) if scrub else None
        #: The rows that the latest repair or refresh looked at.
        self.latest_rows: set[int] = set()

    def repair(self, found: Diagnosis, method: Method, correct_above: float) -> list[Repair]:
        """Mend this tile's findings, and store the rows as they are afterwards."""
        control, top = self.control, self.tile.rows.start
        mending = Mending(control, self.scanner, method, correct_above)
        found, repairs = self._clear_columns(found, method)
        cells = [cell for cell in found if self._is_open(cell)]
        changed = [each for each in found.changed_rows if self._is_open(each)]
        in_devices = method in IN_THE_DEVICES
        columns = [*found.clipping, *found.dead_columns]
        columns += [cell for cell in cells if cell.clips or not in_devices]
        repairs += mend(self._tiles, columns, method) + mend_rows(self._tiles, found.dead_rows)
        named = {cell.row for cell in cells} | {each.row for each in changed}
        rows = control.live(np.array(sorted(named), np.int64) - top)
        if method == "rewrite" and len(rows):
            mending.restore(rows)
        elif method == "partner" and (suspicions := self._suspicions(cells, changed)):
            mending.set_partners(suspicions)
        elif not in_devices:
            self._note_corrections(cells)
        mending.take_in(rows)
        repairs += mending.finish()
        control.upkeep.add_repairs(self._tiles, repairs)
        self.latest_rows = mending.rows
        return repairs

    def refresh(self, correct_above: float) -> bool:
        """Write every device anew, and mend what that brings to light. False if it is too worn."""
        mending = Mending(self.control, self.scanner, "partner", correct_above, "refreshing")
        is_done = mending.refresh()
        self.control.upkeep.add_repairs(self._tiles, mending.finish())
        self.latest_rows = mending.rows
        return is_done

    def _clear_columns(self, found: Diagnosis, method: Method) -> tuple[Diagnosis, list[Repair]]:
        """A short or a dead column hides a scan's other faults, so replace it and scan again."""
        control, repairs = self.control, []
        while self.scanner and found.changed_rows and (lost := found.clipping + found.dead_columns):
            left = control.left(control.every_row)
            if not (done := mend(self._tiles, lost, method)):
                break
            self.scanner.reference.follow_columns([each.position for each in done], left)
            repairs += done
            found = self.scanner.scan()
        return found, repairs

    def _is_open(self, finding: Cell | ChangedRow) -> bool:
        """Whether no repair has dealt with the finding since it was made."""
        row = finding.row - self.tile.rows.start
        if isinstance(finding, Cell):
            (correction,) = self.tile.corrections.in_row(row, [finding.position])
            is_as_found = correction * self.tile.unit(finding.position) == finding.corrected
        else:
            positions = [suspect.position for suspect in finding.suspects]
            is_as_found = self.tile.corrections.in_row(row, positions) == finding.corrections
        return is_as_found and bool(finding.mendings == self.tile.records.mendings[row])

    def _suspicions(self, cells: Sequence[Cell], changed: Sequence[ChangedRow]) -> list[Suspicion]:
        tile, top = self.tile, self.tile.rows.start
        found: list[Suspicion] = [
            (each.row - top, each.suspects) for each in changed if each.suspects
        ]
        covered = {(row, suspects[0].position) for row, suspects in found}
        for cell in cells:
            if (cell.row - top, cell.position) not in covered:
                unit = tile.unit(cell.position) * tile.gains[cell.position]
                own = Suspect(
                    cell.position, cell.size / unit, cell.size_sigma / unit, cell.confidence
                )
                found.append((cell.row - top, [own]))
        replaced = {
            c.position for c in cells if c.physical != tile.array.physical_column(c.position)
        }
        gone = replaced | {*tile.corrections.recomputed}
        dead = tile.corrections.rows
        return [(row, own) for row, own in found if own[0].position not in gone and row not in dead]

    def _note_corrections(self, cells: Sequence[Cell]) -> None:
        """A cell that is corrected digitally must not be named again for the same error."""
        tile = self.tile
        for cell in cells:
            row = cell.row - tile.rows.start
            if error := tile.corrections.errors.get((row, cell.position)):
                place = tile.array.routing.rows[row]
                tile.records.pairs[LEFT, place, cell.position] = error / tile.gains[cell.position]
