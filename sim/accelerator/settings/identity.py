"""Identify a chip by its settings and weights, so a saved state loads only onto the same chip."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

import ecc
from ecc.arrays import Floats
from sim.accelerator.settings.spec import ChipSpec


def settings_of(spec: ChipSpec) -> dict[str, Any]:
    """Return the chip's non-default settings by dotted key, leaving out the `faults` section."""
    sections: dict[str, Any] = {
        "code": spec.code,
        "decoder": spec.decoder,
        "crossbar": spec.crossbar,
    }
    settings: dict[str, Any] = {}
    if spec.scrub:
        settings["scrub"] = "given"
        sections["scrub"] = spec.scrub
    for name, section in sections.items():
        if isinstance(section, ecc.Code):
            settings[name] = hashlib.sha256((section.H.round(9) + 0.0).tobytes()).hexdigest()[:12]
            continue
        given = section.model_dump(mode="json", exclude_defaults=True, context={"by_content": True})
        settings |= {f"{name}.{key}": value for key, value in given.items()}
    return settings


def require_same_settings(saved: Mapping[str, Any], spec: ChipSpec) -> None:
    """Raise `ValueError`, naming the first setting in which `spec` differs from `saved`."""
    present = settings_of(spec)
    for key in sorted({*saved, *present}):
        if saved.get(key) != present.get(key):
            old = saved.get(key, "its default")
            new = present.get(key, "its default")
            raise ValueError(f"the saved chips have {key} = {old}, but these have {new}")


def probe_input(rows: int) -> Floats:
    """The fixed, irregular input vector with which fingerprints are taken."""
    return np.cos(np.arange(rows, dtype=np.float64) ** 2)


def weights_fingerprint(weights: Floats) -> Floats:
    """Return a fingerprint of the matrix `weights`: its product with one fixed input vector."""
    return probe_input(len(weights)).astype(weights.dtype) @ weights
