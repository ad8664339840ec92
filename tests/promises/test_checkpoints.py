"""A converted model that an earlier release saved loads with its faults and its repairs."""

from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file
from torch import nn

import sim

CHECKPOINTS = sorted(Path(__file__).parent.glob("*/checkpoint.safetensors"))
HARDWARE = {"variation": 0.02, "read_noise": 0.01, "adc_bits": 9, "spares": 1, "scale": "column"}


@pytest.mark.parametrize("path", CHECKPOINTS, ids=lambda path: path.parent.name)
def test_a_released_checkpoint_gives_the_outputs_that_it_gave_then(path):
    state = load_file(path)
    inputs, outputs = state.pop("inputs"), state.pop("outputs")
    model = sim.nn.convert(
        nn.Sequential(nn.Linear(6, 12), nn.ReLU(), nn.Linear(12, 3)),
        crossbar=HARDWARE | {"programming": "placed"},
        decoder={"thresholds": "statistical"},
    )
    model.load_state_dict(state)
    torch.testing.assert_close(model(inputs), outputs)
