"""Run a PyTorch model's matrix products on protected chips."""

try:
    import torch  # noqa: F401
except ImportError as error:
    raise ImportError(
        'sim.nn needs PyTorch. Install the `nn` extra: in a clone, pip install ".[nn]"'
    ) from error

from sim.nn.conversion import convert
from sim.nn.coverage import DigitalLayerWarning, analog_layers
from sim.nn.layers import AnalogLayer
from sim.nn.operations import (
    calibrate,
    diagnose,
    digital,
    drift_to,
    inject,
    repair,
    report,
    scoring,
    uncorrected,
)

__all__ = [
    "AnalogLayer",
    "DigitalLayerWarning",
    "analog_layers",
    "calibrate",
    "convert",
    "diagnose",
    "digital",
    "drift_to",
    "inject",
    "repair",
    "report",
    "scoring",
    "uncorrected",
]
