"""Choose and apply a fault's remedy: a spare column, digital recomputation or correction."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from sim.accelerator.diagnosis.findings import Column
from sim.accelerator.repair import replacing
from sim.accelerator.repair.damage import Correction, Damage
from sim.accelerator.repair.policy import RepairPolicy
from sim.accelerator.tile.tile import Tile
from sim.accelerator.upkeep import Upkeep

Action = Literal["corrected", "moved", "recomputed", "compensated", "rewritten"]
#: The actions of the methods that do not repair cells by reprogramming devices.
ON_COLUMNS: tuple[Action, ...] = ("corrected", "moved", "recomputed")


@dataclass(frozen=True)
class Repair(Column):
    """The record of one repair action on a column, a cell or a whole row.

    A whole row has `position` −1. The action `compensated` means that the other device of a cell
    was set to make up for the stuck one. `rewritten` means that two rows were swapped.
    """

    action: Action
    row: int | None = None


class Remedies:
    """Repairs a tile with spare columns and digital corrections, and logs each repair action."""

    def __init__(self, tile: Tile, policy: RepairPolicy) -> None:
        self.tile = tile
        self.policy = policy
        self.log: list[Repair] = []

    def apply(self, damage: Damage) -> bool:
        """Repair `damage`: replace dead or shorted columns, and correct faulty cells digitally.

        If the policy allows it, spares that are still free go to the columns with the worst cells.
        Dead rows are recomputed digitally. What finds no room in the table of corrections stays as
        it is. Returns whether any repair was logged.
        """
        tile = self.tile
        policy = self.policy
        logged = len(self.log)
        if self._offset_column_needs_a_spare(damage):
            self._log_column("moved", tile.n)
            replacing.replace_offset_column(tile, at_birth=policy.at_birth)
            # That column's fault hides any other, so those are left to the next diagnosis.
            damage = Damage(dead_rows=damage.dead_rows)
        for position in damage.lost_columns:
            use_spare = policy.spares_for_lost_columns and self._has_a_spare
            if use_spare or tile.corrections.admits(columns=1):
                self._replace_column(position, use_spare=use_spare)
        replaced = set(damage.lost_columns)
        if policy.spares_for_cells(is_residual=damage.is_residual):
            for position in damage.spare_candidates:
                if position not in replaced and self._has_a_spare:
                    self._replace_column(position, use_spare=True)
                    replaced.add(position)
        corrections = [cell for cell in damage.corrections if cell.position not in replaced]
        corrections = self._those_that_fit(corrections)
        for correction in corrections:
            self._correct(correction)
        self._log_corrections(corrections, by_cell=damage.is_residual)
        # Rows come last, since recomputing a row supersedes the corrections of its cells.
        for row in damage.dead_rows:
            if self._has_room_for_row(row) and replacing.replace_row(tile, row):
                self.log_row("recomputed", row)
        return len(self.log) > logged

    def log_cell(self, action: Action, row: int, position: int) -> None:
        column = self._column(position)
        self.log.append(Repair(**vars(column), action=action, row=self.tile.rows.start + row))

    def log_row(self, action: Action, row: int) -> None:
        self.log.append(Repair(None, self.tile.index, -1, -1, action, self.tile.rows.start + row))

    def charge(self, upkeep: Upkeep) -> None:
        """Charge `upkeep` for fetching replaced rows' and columns' weights, and writing spares."""
        tile = self.tile
        for done in self.log:
            work = upkeep.job("replacing")
            if done.action in ("moved", "recomputed"):
                work.transfers += tile.row_count if done.row is None else tile.n
            if done.action == "moved":
                work.writes += tile.devices_per_cell * tile.row_count

    @property
    def _has_a_spare(self) -> bool:
        """Whether a spare is free, and would have the same age as any offset column."""
        tile = self.tile
        has_aged = tile.ages and tile.age_s != tile.refreshed_s and not self.policy.at_birth
        return tile.has_free_spare and not (tile.has_offset_column and has_aged)

    def _offset_column_needs_a_spare(self, damage: Damage) -> bool:
        """Whether `damage` is in most columns alike, and is such that a spare is to repair it."""
        tile = self.tile
        policy = self.policy
        if not (tile.has_offset_column and self._has_a_spare):
            return False
        cells = [(cell.row, cell.position) for cell in damage.corrections]
        rows = replacing.rows_named_whole(tile, cells)
        is_shorted = len(damage.lost_columns) > max(tile.connected.sum() / 2, 1)
        is_dead = len(rows) > tile.row_count / 2
        if is_shorted or is_dead:
            return policy.spares_for_lost_columns
        return bool(rows) and policy.spares_for_cells(is_residual=damage.is_residual)

    def _those_that_fit(self, corrections: list[Correction]) -> list[Correction]:
        """The `corrections` for which the table has room. The largest errors get it first."""
        tile = self.tile
        new = [c for c in corrections if (c.row, c.position) not in tile.corrections.errors]
        if tile.corrections.admits(cells=len(new)):
            return corrections
        assert tile.hardware.correction_table
        room = tile.hardware.correction_table.cells - len(tile.corrections.errors)
        new.sort(key=lambda c: -abs(c.error / tile.gains[c.position]) * tile.unit(c.position))
        refused = set(new[room:])
        return [correction for correction in corrections if correction not in refused]

    def _has_room_for_row(self, row: int) -> bool:
        """Whether the table can hold a correction for every cell of `row` that is read."""
        corrections = self.tile.corrections
        held = sum(place[0] == row for place in corrections.errors)
        return corrections.admits(cells=self.tile.n - len(corrections.recomputed) - held)

    def _column(self, position: int) -> Column:
        return Column.at(self.tile, self.tile.index, position)

    def _log_column(self, action: Action, position: int) -> None:
        self.log.append(Repair(**vars(self._column(position)), action=action))

    def _replace_column(self, position: int, *, use_spare: bool) -> None:
        # It is logged first, so that the entry names the physical column that was given up.
        self._log_column("moved" if use_spare else "recomputed", position)
        replacing.replace_column(
            self.tile, position, use_spare=use_spare, at_birth=self.policy.at_birth
        )

    def _correct(self, correction: Correction) -> None:
        tile = self.tile
        row = correction.row
        position = correction.position
        tile.correct_cell(row, position, correction.error, correction.sigma)
        total = tile.corrections.errors[row, position] / tile.gains[position]
        tile.records.revise_error(tile.physical_rows[row], position, total)

    def _log_corrections(self, corrections: Iterable[Correction], *, by_cell: bool) -> None:
        new = [correction for correction in corrections if not correction.is_update]
        if by_cell:
            for correction in new:
                self.log_cell("corrected", correction.row, correction.position)
        else:
            for position in dict.fromkeys(correction.position for correction in new):
                self._log_column("corrected", position)
