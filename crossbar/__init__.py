"""The analog array: devices, faults, noise and converters. It knows no code."""

from crossbar.array.crossbar import Crossbar
from crossbar.config import CrossbarConfig
from crossbar.devices.mapping import WeightMapping
from crossbar.devices.mappings import MAPPINGS
from crossbar.devices.measured import MeasuredDevice, RelaxingDevice
from crossbar.devices.models import DEVICES, Device, PolynomialDevice
from crossbar.faults.lasting import Fault, FaultConfig
from crossbar.faults.placement import Placement, PlacementProblem, Placer
from crossbar.faults.placers import PLACERS
from crossbar.periphery.adcs import Adc
from crossbar.periphery.converters import Dac, Drive
from crossbar.periphery.noise import NoiseConfig
from crossbar.periphery.slicing import Slicing
from crossbar.settings import SettingError, Settings
from crossbar.streams import Stream
from crossbar.wires.settings import WiresConfig

__all__ = [
    "DEVICES",
    "MAPPINGS",
    "PLACERS",
    "Adc",
    "Crossbar",
    "CrossbarConfig",
    "Dac",
    "Device",
    "Drive",
    "Fault",
    "FaultConfig",
    "MeasuredDevice",
    "NoiseConfig",
    "Placement",
    "PlacementProblem",
    "Placer",
    "PolynomialDevice",
    "RelaxingDevice",
    "SettingError",
    "Settings",
    "Slicing",
    "Stream",
    "WeightMapping",
    "WiresConfig",
]
