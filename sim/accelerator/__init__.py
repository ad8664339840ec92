"""Encode, program, read and decode: tiling, calibration, diagnosis and repair."""

from sim.accelerator.chip import Accelerator
from sim.accelerator.diagnosis import Cell, Diagnosis, Repair
from sim.accelerator.fault_settings import ChipFaultConfig
from sim.accelerator.readout import Readout
from sim.accelerator.settings import ChipCodeConfig, ChipDecoderConfig, HardwareConfig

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
