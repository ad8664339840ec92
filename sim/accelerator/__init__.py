"""Encode, program, read and decode: tiling, calibration, diagnosis and repair."""

from sim.accelerator.chip import Accelerator
from sim.accelerator.diagnosis import Cell, Diagnosis
from sim.accelerator.repair import Repair
from sim.accelerator.settings.faults import ChipFaultConfig
from sim.accelerator.settings.scrub import ScrubConfig
from sim.accelerator.settings.sections import (
    ChipCodeConfig,
    ChipDecoderConfig,
    Copies,
    HardwareConfig,
    InputSlices,
    WeightSlices,
)
from sim.accelerator.tile.readout import Readout

__all__ = [
    "Accelerator",
    "Cell",
    "ChipCodeConfig",
    "ChipDecoderConfig",
    "ChipFaultConfig",
    "Copies",
    "Diagnosis",
    "HardwareConfig",
    "InputSlices",
    "Readout",
    "Repair",
    "ScrubConfig",
    "WeightSlices",
]
