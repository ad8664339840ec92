"""The analog array: devices, faults, noise and converters. It knows no code."""

from crossbar.array import Crossbar
from crossbar.config import CrossbarConfig
from crossbar.converters import Adc, Dac, Drive
from crossbar.devices import DEVICES, Device, PolynomialDevice
from crossbar.faults import Fault, FaultConfig
from crossbar.measured import MeasuredDevice
from crossbar.noise import NoiseConfig
from crossbar.settings import SettingError, Settings
from crossbar.slicing import Slicing
from crossbar.streams import Stream
from crossbar.wires import WiresConfig

__all__ = [
    "DEVICES",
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
    "PolynomialDevice",
    "SettingError",
    "Settings",
    "Slicing",
    "Stream",
    "WiresConfig",
]
