"""A chip as plain data, and back: its faults, its calibration, its repairs and its age.

The conductances are not in it. They follow from the weights, the settings and the seed, and a
fingerprint shows whether they came out the same. Nothing in a snapshot chooses code to run: the
settings in it are only compared with those of the chip that it is loaded in place of.
"""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

import ecc
from crossbar import Dac, Fault
from crossbar.array.data_sheet import StaticError
from ecc.arrays import Floats
from sim.accelerator.chip import Accelerator
from sim.accelerator.estimation.calibration import Baseline, Calibration
from sim.accelerator.faults.injection import Injected
from sim.accelerator.setup.born_faults import program_around_faults
from sim.accelerator.tile.corrections import Corrections, Place
from sim.accelerator.tile.tile import Tile
from sim.errors import gathered_advice

Data = Mapping[str, Any]
_FORMAT = 1
_BY_CELL = ("errors", "sigmas", "at_birth")


def snapshot(chip: Accelerator, *, with_weights: bool = False) -> dict[str, Any]:
    """`with_weights` is for a chip whose weights are not kept exactly beside the snapshot."""
    seeds: Any = chip.fault_rng.bit_generator.seed_seq
    return ({"weights": _weights(chip)} if with_weights else {}) | {
        "format": _FORMAT,
        "settings": dict(_settings(chip)),
        "seed": chip.seed,
        "dac": vars(chip.dac),
        "is_calibrated": chip.is_calibrated,
        "injected": [vars(fault) for fault in chip.injected],
        "born_unplaced": [vars(fault) for fault in chip.born_unplaced],
        "fault_rng": [chip.fault_rng.bit_generator.state, seeds.n_children_spawned],
        "tiles": [_of_tile(tile) for tile in chip.tiles],
    }


def check_settings(saved: Data, like: Accelerator) -> None:
    if saved["format"] != _FORMAT:
        raise ValueError("a later release saved these chips")
    theirs, ours = saved["settings"], dict(_settings(like))
    for key in sorted({*theirs, *ours}):
        if theirs.get(key) != ours.get(key):
            there, here = (each.get(key, "its default") for each in (theirs, ours))
            raise ValueError(f"the saved chips have {key} = {there}, but these have {here}")


def restored(saved: Data, weights: Floats, like: Accelerator) -> Accelerator:
    """The saved chip, which held `weights` and must have had the settings of `like`."""
    check_settings(saved, like)
    if "weights" in saved:
        exact = saved["weights"]
        # Slices and casts round them, but by less than this.
        is_near = np.abs(exact - weights).max() <= np.abs(exact).max() * (
            0.51 if like.hardware.weight_slices else 0.02
        )
        weights = exact if is_near else weights
    with gathered_advice():  # It was given when `like` was made.
        chip = Accelerator(
            weights,
            code=like.coding,
            decoder=like.decoding,
            crossbar=like.hardware,
            seed=saved["seed"],
            tile_codes=[_code(tile["code"]) for tile in saved["tiles"]],
        )
    chip.dac, chip.is_calibrated = Dac(**saved["dac"]), saved["is_calibrated"]
    chip.injected = [Injected(**fault) for fault in saved["injected"]]
    chip.born_unplaced = [Injected(**fault) for fault in saved["born_unplaced"]]
    chip.fault_rng.bit_generator.state, spawned = saved["fault_rng"]
    chip.fault_rng.spawn(spawned)
    for tile, state in zip(chip.tiles, saved["tiles"], strict=True):
        _resume(tile, state, chip)
    return chip


def _settings(chip: Accelerator) -> Iterator[tuple[str, Any]]:
    sections = {"code": chip.coding, "decoder": chip.decoding, "crossbar": chip.hardware}
    for name, section in sections.items():
        if isinstance(section, ecc.Code):
            yield name, hashlib.sha256((section.H.round(9) + 0.0).tobytes()).hexdigest()[:12]
            continue
        given = section.model_dump(mode="json", exclude_defaults=True, context={"by_content": True})
        yield from ((f"{name}.{key}", value) for key, value in given.items())


def _weights(chip: Accelerator) -> Floats:
    weights = np.zeros(chip.shape)
    for tile in chip.tiles:
        weights[tile.rows, tile.band.columns] += tile.array.intended[:, : tile.k] * tile.scales
    return weights


def _of_tile(tile: Tile) -> dict[str, Any]:
    code, array, baseline = tile.code, tile.array, tile.calibration.baseline
    mended = tile.corrections
    return {
        "code": code and [code.H, code.r, code.permutation, code.name],
        "faults": [vars(fault) for fault in array.faults],
        "born": array.born,
        "replaced": tile.replaced,
        "array": array.history(),
        "cells": {name: _listed(getattr(mended, name)) for name in _BY_CELL},
        "lines": [mended.recomputed, mended.rows],
        "budget": code and [tile.budget.shape, vars(tile.budget.static)],
        "baseline": baseline and vars(baseline) | {"corrections": _listed(baseline.corrections)},
        "noise": tile.calibration.noise,
        "standing": tile.standing,
        "largest_norm": tile.largest_norm,
        "fingerprint": _fingerprint(tile),
    }


def _resume(tile: Tile, saved: Data, chip: Accelerator) -> None:
    faults = [Fault(**fault) for fault in saved["faults"]]
    for fault in faults[: saved["born"]]:
        tile.array.inject(fault)
    if chip.born_unplaced:
        program_around_faults(tile, chip.hardware)
    for fault in faults[saved["born"] :]:
        tile.array.inject(fault)
    for position, use_spare in saved["replaced"][len(tile.replaced) :]:
        tile.replace_column(position, use_spare=use_spare)
    tile.array.resume(saved["array"])
    tile.standing = saved["standing"]
    tile.corrections = mended = Corrections(tile.gains)
    mended.recomputed, mended.rows = saved["lines"]
    for name in _BY_CELL:
        setattr(mended, name, _by_cell(saved["cells"][name]))
    if tile.code:
        shape, static = saved["budget"]
        tile.budget.static = StaticError(**static)
        tile.budget.set_shape(shape)
    if baseline := saved["baseline"]:
        baseline = Baseline(**baseline | {"corrections": _by_cell(baseline["corrections"])})
    tile.set_calibration(Calibration(baseline, saved["noise"]), saved["largest_norm"])
    if not np.allclose(_fingerprint(tile), saved["fingerprint"], rtol=1e-5, atol=1e-4):
        raise ValueError(
            "these weights do not give the saved chips. Were they edited or cast since?"
        )


def _code(saved: list[Any] | None) -> ecc.Code | None:
    if saved is None:
        return None
    H, r, permutation, name = saved
    code = ecc.Code(H, parity=range(H.shape[1] - r, H.shape[1]), name=name)
    code.permutation = permutation
    return code


def _fingerprint(tile: Tile) -> Floats:
    """What the devices give for one fixed input, and the scales that go with them."""
    probe = np.cos(np.arange(tile.array.rows, dtype=np.float64) ** 2)
    return np.hstack([probe @ tile.array.matrix(np.float32), np.log(tile.scales + 1e-300)])


def _listed(by_cell: Mapping[Place, float]) -> list[list[float]]:
    return [[*place, value] for place, value in by_cell.items()]


def _by_cell(listed: list[list[Any]]) -> dict[Place, float]:
    return {(row, position): value for row, position, value in listed}
