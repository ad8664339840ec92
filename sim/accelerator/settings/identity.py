"""What a chip was made from, so that a saved state is put only on the chip that it belongs to."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

import ecc
from ecc.arrays import Floats
from sim.accelerator.settings.spec import ChipSpec


def settings_of(spec: ChipSpec) -> dict[str, Any]:
    """The settings that differ from their defaults, by their dotted keys, without the faults."""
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
    """Raise `ValueError` with the first setting in which `spec` differs from the saved ones."""
    present = settings_of(spec)
    for key in sorted({*saved, *present}):
        if saved.get(key) != present.get(key):
            old = saved.get(key, "its default")
            new = present.get(key, "its default")
            raise ValueError(f"the saved chips have {key} = {old}, but these have {new}")


def weights_fingerprint(weights: Floats) -> Floats:
    """The weights' product with one fixed input, which tells two matrices apart."""
    probe = np.cos(np.arange(len(weights), dtype=np.float64) ** 2)
    return probe.astype(weights.dtype) @ weights
