"""A converted model that an earlier release saved loads with its faults and its repairs."""

from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file
from torch import nn

import sim

CHECKPOINTS = sorted(Path(__file__).parent.glob("*/*.safetensors"))
HARDWARE = {"variation": 0.02, "read_noise": 0.01, "adc_bits": 9, "spares": 1, "scale": "column"}
WIRES = {"row_ohm": 0.5, "column_ohm": 0.5, "compensation": "program"}
#: The sections that each checkpoint was made with.
BY_NAME = {
    "placed": {"crossbar": HARDWARE | {"programming": "placed"}},
    "read_back": {"crossbar": HARDWARE | {"parity_read_back": 8}},
    "scrubbed": {
        "crossbar": HARDWARE | {"device": "pcm", "endurance": 50, "wires": WIRES},
        "scrub": {},
    },
}


@pytest.mark.parametrize("path", CHECKPOINTS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_checkpoint_gives_the_outputs_that_it_gave_then(path):
    state = load_file(path)
    inputs, outputs = state.pop("inputs"), state.pop("outputs")
    model = sim.nn.convert(
        nn.Sequential(nn.Linear(6, 12), nn.ReLU(), nn.Linear(12, 3)),
        decoder={"thresholds": "statistical"},
        **BY_NAME[path.stem],
    )
    model.load_state_dict(state)
    model.load_state_dict(model.state_dict())  # As this release saves it again.
    torch.testing.assert_close(model(inputs), outputs)
