"""Run a PyTorch model's matrix products on protected chips."""

try:
    import torch  # noqa: F401
except ImportError as error:
    raise ImportError(
        'sim.nn needs PyTorch. Install the `nn` extra: in a clone, pip install ".[nn]"'
    ) from error

from sim.nn.conversion import DigitalLayerWarning, convert
from sim.nn.layers import AnalogLayer
from sim.nn.operations import (
    analog_layers,
    calibrate,
    diagnose,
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
    "inject",
    "repair",
    "report",
    "scoring",
    "uncorrected",
]
