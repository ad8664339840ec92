"""A model of your own. `python my_model.py` writes its data beside this file."""

from pathlib import Path

import numpy as np
import torch


def build(hidden: int = 32) -> torch.nn.Module:
    """A real one would load its checkpoint here."""
    return torch.nn.Sequential(
        torch.nn.Linear(16, hidden), torch.nn.ReLU(), torch.nn.Linear(hidden, 4)
    )


if __name__ == "__main__":
    torch.manual_seed(0)  # As before a campaign calls `build`.
    model = build()
    calibration, inputs = torch.randn(2, 1000, 16)
    labels = model(inputs).argmax(dim=1)
    np.savez(
        Path(__file__).with_name("data"), calibration=calibration, inputs=inputs, labels=labels
    )
