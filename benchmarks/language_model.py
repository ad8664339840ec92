"""SmolLM2's perplexity with every projection on chips, under each scale of the inputs.

`python -m benchmarks.language_model DEVICE INPUT_SCALE` prints one figure, with the process's peak
memory. It downloads 270 MB, and takes some minutes. The text is prose from Python's own manual.
"""

import math
import resource
import sys
import time
from typing import Any

import torch

import sim.nn
from benchmarks.model import TILES
from sim.experiments.network.pretrained import PretrainedConfig

MODEL = PretrainedConfig(name="HuggingFaceTB/SmolLM2-135M-Instruct", test_samples=32, tokens=128)
CALIBRATION_WINDOWS = 32
_WINDOWS_AT_ONCE = 4


@torch.no_grad()
def perplexity(model: Any, windows: torch.Tensor) -> float:
    losses = [float(model(part, labels=part).loss) for part in windows.split(_WINDOWS_AT_ONCE)]
    return math.exp(sum(losses) / len(losses))


def main(device: str, input_scale: str) -> None:
    model = MODEL.model()
    calibration, test = map(torch.from_numpy, MODEL.samples(model, None))
    in_floats = perplexity(model, test)
    hardware = TILES | {"device": device, "input_scale": input_scale}
    converted = sim.nn.convert(model, crossbar=hardware, exclude=["lm_head"])
    sim.nn.calibrate(converted, calibration[:CALIBRATION_WINDOWS].split(_WINDOWS_AT_ONCE))
    on_chips = perplexity(converted, test)
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"{device}, {input_scale}: {on_chips:.2f} against {in_floats:.2f} in floats, or "
        f"{on_chips / in_floats:.3f} times. {kilobytes * 1024 / 1e9:.2f} GB at the peak, and "
        f"{time.process_time():.0f} s of CPU."
    )


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
