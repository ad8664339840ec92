"""A tile's state as plain data, and putting a tile back in that state."""

from collections.abc import Mapping, Sequence
from typing import Any

from crossbar import Fault
from sim.accelerator.estimation.calibration import Calibration
from sim.accelerator.tile.tile import Tile


def history_of(tile: Tile) -> dict[str, Any]:
    """Return the tile's state as plain data: its faults, calibration, repairs and use.

    The result shares lists and arrays with the tile, so copy it before keeping it.
    """
    may_have_changed = tile.records.is_in_use or tile.replaced or tile.corrections.rows
    return {
        "faults": [vars(fault) for fault in tile.array.truth.faults],
        "born": tile.array.truth.born,
        "replaced": tile.replaced,
        "array": tile.array.history(),
        "budget": tile.code and tile.budget.history(),
        "records": tile.records.history(),
        "standing": tile.standing,
        "copy": tile.weights if tile.is_read_back and may_have_changed else None,
        "peaks": tile.peaks,
        "largest_norm": tile.largest_norm,
        **tile.corrections.history(),
        **tile.calibration.history(),
    }


def restore_born_faults(tile: Tile, history: Mapping[str, Any]) -> None:
    """Inject the manufacturing defects in a saved `history`, before the tile is programmed."""
    for fault in history["faults"][: history["born"]]:
        tile.array.inject(Fault(**fault))


def resume(tile: Tile, history: Mapping[str, Any]) -> None:
    """Restore the `history` of a tile that had the same weights, seed and born faults."""
    for fault in history["faults"][history["born"] :]:
        tile.array.inject(Fault(**fault))
    if "columns" not in history["array"]:
        _replace_again(tile, history["replaced"][len(tile.replaced) :])
    tile.replaced = [(position, use_spare) for position, use_spare in history["replaced"]]
    tile.array.resume(history["array"])
    tile.standing = history["standing"]
    tile.peaks = history.get("peaks")
    if history.get("copy") is not None:
        tile.weights[:] = history["copy"]
    tile.records.resume(history.get("records", {}))
    tile.corrections.resume(history)
    if tile.code:
        tile.budget.resume(history["budget"])
    tile.set_calibration(Calibration.resumed(history), history["largest_norm"])


def _replace_again(tile: Tile, replaced: Sequence[tuple[int, bool]]) -> None:
    """Redo the column replacements of a tile saved by release 0.3.0 or earlier.

    Those releases saved which columns were replaced, but not what the spares hold.
    """
    for position, use_spare in replaced:
        if use_spare:  # Its age follows with the array's history.
            tile.array.move_to_spare(position, tile.weights[:, position], at_birth=True)
        else:
            tile.array.disconnect(position)
