"""Save a chip as plain data, and restore it: its faults, calibration, repairs and age.

The conductances are not saved. They follow from the weights, the settings and the seed, and a
fingerprint shows whether they came out the same. Loading a snapshot runs no code that it names: its
settings are only compared with those of the chip that it replaces.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

import ecc
from ecc.arrays import Floats
from sim.accelerator.chip import Accelerator
from sim.accelerator.settings.identity import probe_input, require_same_settings, settings_of
from sim.accelerator.setup.tiling import weights_of
from sim.accelerator.tile.tile import Tile
from sim.errors import advise, gathered_advice

Data = Mapping[str, Any]
# Format 1 has no upkeep, and its chips read their weights back past the ADC. Format 2 lists the
# columns that were replaced, but not what their spares hold.
_FORMAT = 3


def snapshot(chip: Accelerator, *, with_weights: bool = False) -> dict[str, Any]:
    """Return the chip's state as a dict of plain data, for saving.

    Pass `with_weights` unless the chip's exact weights are saved elsewhere.
    """
    saved = {"format": _FORMAT, "settings": settings_of(chip.spec), "seed": chip.seed}
    saved |= {"weights": weights_of(chip.tiles)} if with_weights else {}
    history = chip.history()
    del history["made_from"]  # A snapshot has checks of its own, which allow for cast weights.
    for tile, saved_tile in zip(chip.tiles, history["tiles"], strict=True):
        saved_tile["code"] = tile.code and [
            tile.code.H,
            tile.code.r,
            tile.code.permutation,
            tile.code.name,
        ]
        saved_tile["fingerprint"] = _fingerprint(tile)
    return saved | history


def check_settings(saved: Data, like: Accelerator) -> None:
    """Raise `ValueError` if snapshot `saved` is too new, or its settings differ from `like`'s."""
    if saved["format"] > _FORMAT:
        raise ValueError("a later release saved these chips")
    require_same_settings(saved["settings"], like.spec)


def restored(saved: Data, weights: Floats, like: Accelerator) -> Accelerator:
    """Return the chip rebuilt from the snapshot `saved` and its `weights`.

    The snapshot must have the same settings as the chip `like`.
    """
    check_settings(saved, like)
    if "weights" in saved:
        exact = saved["weights"]
        # Slices and casts round them, but by less than this.
        is_near = np.abs(exact - weights).max() <= np.abs(exact).max() * (
            0.51 if like.hardware.weight_slices else 0.02
        )
        weights = exact if is_near else weights
    codes = [_code(tile["code"]) for tile in saved["tiles"]]
    with gathered_advice():  # The user had these warnings when `like` was made.
        sections = vars(like.spec.with_faults(()))
        chip = Accelerator(weights, **sections, seed=saved["seed"], tile_codes=codes)
    chip.resume(saved)
    for tile, saved_tile in zip(chip.tiles, saved["tiles"], strict=True):
        is_same = np.isclose(_fingerprint(tile), saved_tile["fingerprint"], rtol=1e-5, atol=1e-4)
        if is_same.all():
            continue
        has_same_scales = is_same[-np.size(tile.scales) :].all()
        if not (has_same_scales and _had_another_device_model(tile, saved)):
            raise ValueError(
                "these weights do not give the saved chips. Were they edited or cast since?"
            )
        advise(
            "An earlier release saved these chips, and the model of their devices has been "
            "corrected since. Their outputs differ from those of then, so calibrate them again."
        )
    return chip


def _had_another_device_model(tile: Tile, saved: Data) -> bool:
    """Whether the tile was saved under a device model that has been corrected since.

    Up to format 2, `rram_cmo` aged beyond its range, and `measured` pooled unlike levels.
    """
    device = tile.hardware.device
    is_corrected = device == "measured" or (device == "rram_cmo" and tile.age_s > 0)
    return is_corrected and saved["format"] <= 2


def _code(saved: list[Any] | None) -> ecc.Code | None:
    if saved is None:
        return None
    H, r, permutation, name = saved
    code = ecc.Code(H, parity=range(H.shape[1] - r, H.shape[1]), name=name)
    code.permutation = permutation
    return code


def _fingerprint(tile: Tile) -> Floats:
    """Return a fingerprint of the tile: its output for one fixed input, then its log scales."""
    probe = probe_input(tile.row_count)
    return np.hstack([probe @ tile.array.truth.matrix(np.float32), np.log(tile.scales + 1e-300)])
