"""The top-level procedures that repair one tile, or refresh it by reprogramming every device."""

from collections.abc import Iterable, Mapping

from sim.accelerator.repair.damage import Damage, assess
from sim.accelerator.repair.policy import Method, RepairPolicy
from sim.accelerator.repair.remedies import Remedies, Repair
from sim.accelerator.repair.verified import VerifiedRepair
from sim.accelerator.scrubbing import Scrubber
from sim.accelerator.tile.tile import Tile


def repair(
    tile: Tile, damage: Damage, policy: RepairPolicy, scrubber: Scrubber | None = None
) -> list[Repair]:
    """Repair a tile's `damage` as far as the `policy` allows, and return what was done.

    The tile's `scrubber` makes the verify reads, and the work is charged to its account. The first
    programming passes none, because it verifies nothing and is charged as a whole.
    """
    if policy.writes_devices:
        advice = "Digital corrections and spare columns work with any mapping"
        tile.array.mapping.require_pair(f"a repair by `{policy.method}`", advice)
    remedies = Remedies(tile, policy)
    if not policy.verifies:
        remedies.apply(damage)
    elif scrubber:
        _repair_and_verify(damage, remedies, scrubber)
    else:
        raise ValueError("a repair that verifies its writes needs the tile's scrubber")
    if scrubber:
        remedies.charge(scrubber.upkeep)
    return remedies.log


def refresh(scrubber: Scrubber, correct_above: float) -> bool:
    """Reprogram every device of the scrubber's tile, and repair the faults that this reveals.

    `correct_above` is the largest error that may remain, in full-scale weights. Returns True, or
    False without writing anything if a row has used up its endurance (its allowed writes).
    """
    tile = scrubber.tile
    method: Method = "partner" if tile.array.mapping.is_pair else "auto"
    remedies = Remedies(tile, RepairPolicy(method, correct_above, verifies=True))
    verified = VerifiedRepair(scrubber, remedies, "refreshing")
    is_done = verified.refresh()
    verified.finish()
    remedies.charge(scrubber.upkeep)
    if not tile.defers_updates:
        tile.follow_age(has_aged=bool(tile.age_s))
    return is_done


def worst_first(repairs: Iterable[Repair], damages: Mapping[int, Damage]) -> list[Repair]:
    """Return `repairs` sorted by severity: dead or shorted columns, other columns, then rows.

    Within a group, the column with the largest error comes first. `damages` maps each tile's index
    to the damage that was repaired in it.
    """

    def rank(done: Repair) -> tuple[bool, bool, float]:
        damage = damages[done.tile]
        is_lost = done.position in damage.lost_columns
        return done.row is not None, not is_lost, -damage.squared_errors.get(done.position, 0.0)

    return sorted(repairs, key=rank)


def _repair_and_verify(damage: Damage, remedies: Remedies, scrubber: Scrubber) -> None:
    tile = remedies.tile
    method = remedies.policy.method
    refreshed_s = tile.refreshed_s
    verified = VerifiedRepair(scrubber, remedies, "mending")
    damage = _unmask(damage, remedies, scrubber)
    remedies.apply(damage)
    if method == "rewrite":
        verified.rewrite(damage.faulty_rows)
    elif method == "partner":
        verified.set_partners(damage.row_faults)
    else:
        verified.record_corrections(damage.named_cells)
    # A dead row that found no room in the table must not raise an alarm in every later scan.
    verified.store_remaining([*damage.faulty_rows, *damage.dead_rows])
    verified.finish()
    # On a tile that has drifted, exchanging two rows takes a refresh of them all.
    if tile.refreshed_s != refreshed_s and not tile.defers_updates:
        tile.follow_age()


def _unmask(damage: Damage, remedies: Remedies, scrubber: Scrubber) -> Damage:
    """Replace dead or shorted columns that hide other faults, and rescan until none is left.

    Returns the damage that the last scan found.
    """
    tester = scrubber.tester
    scanner = scrubber.scanner
    while scanner and damage.masking_columns:
        known_errors = tester.known_errors(tester.every_row)
        logged = len(remedies.log)
        if not remedies.apply(Damage(lost_columns=damage.masking_columns)):
            break
        replaced = [done.position for done in remedies.log[logged:]]
        if remedies.tile.n in replaced:  # It is the offset column, so every row is verified next.
            return Damage()
        scanner.reference.follow_columns(replaced, known_errors)
        damage = assess(remedies.tile, scanner.scan(), remedies.policy)
    return damage
