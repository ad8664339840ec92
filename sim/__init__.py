"""Protected chips, and experiments on them. It puts `ecc` and `crossbar` together.

Names load on first use, so that the command line answers before NumPy and numba are imported.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sim.version import __version__ as __version__

if TYPE_CHECKING:
    from sim import nn as nn
    from sim.accelerator import (
        Accelerator,
        Cell,
        ChipCodeConfig,
        ChipDecoderConfig,
        ChipFaultConfig,
        Copies,
        Diagnosis,
        HardwareConfig,
        InputSlices,
        Readout,
        Repair,
        ScrubConfig,
        WeightSlices,
    )
    from sim.errors import ChipWarning, InputError
    from sim.pipeline import PipelineConfig, Price, price
    from sim.recommendation import recommend
    from sim.runs import Results, compare, load, run

_HOMES = {
    "Accelerator": "accelerator",
    "Cell": "accelerator",
    "ChipCodeConfig": "accelerator",
    "ChipDecoderConfig": "accelerator",
    "ChipFaultConfig": "accelerator",
    "ChipWarning": "errors",
    "Copies": "accelerator",
    "Diagnosis": "accelerator",
    "HardwareConfig": "accelerator",
    "InputError": "errors",
    "InputSlices": "accelerator",
    "PipelineConfig": "pipeline",
    "Price": "pipeline",
    "Readout": "accelerator",
    "Repair": "accelerator",
    "Results": "runs",
    "ScrubConfig": "accelerator",
    "WeightSlices": "accelerator",
    "compare": "runs",
    "load": "runs",
    "price": "pipeline",
    "recommend": "recommendation",
    "run": "runs",
}

__all__ = [
    "Accelerator",
    "Cell",
    "ChipCodeConfig",
    "ChipDecoderConfig",
    "ChipFaultConfig",
    "ChipWarning",
    "Copies",
    "Diagnosis",
    "HardwareConfig",
    "InputError",
    "InputSlices",
    "PipelineConfig",
    "Price",
    "Readout",
    "Repair",
    "Results",
    "ScrubConfig",
    "WeightSlices",
    "compare",
    "load",
    "price",
    "recommend",
    "run",
]


def __getattr__(name: str) -> Any:
    if name == "nn":
        return importlib.import_module("sim.nn")
    if name not in _HOMES:
        raise AttributeError(f"module 'sim' has no attribute {name!r}")
    return getattr(importlib.import_module(f"sim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
