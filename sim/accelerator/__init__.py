"""Encode, program, read and decode: tiling, calibration, diagnosis and repair."""

from sim.accelerator.chip import Accelerator
from sim.accelerator.diagnosis import Cell, Diagnosis
from sim.accelerator.repair import Repair
from sim.accelerator.settings.faults import ChipFaultConfig
from sim.accelerator.settings.sections import ChipCodeConfig, ChipDecoderConfig, HardwareConfig
from sim.accelerator.tile.readout import Readout

__all__ = [
    "Accelerator",
    "Cell",
    "ChipCodeConfig",
    "ChipDecoderConfig",
    "ChipFaultConfig",
    "Diagnosis",
    "HardwareConfig",
    "Readout",
    "Repair",
]
