"""A step of training on random chips, beside a plain step, aihwkit-lightning and release 0.3.0.

`python -m benchmarks.training distilgpt2` times that model too, which is downloaded.
`python -m benchmarks.training release` times only the steps beside the release.
"""

import copy
import inspect
import sys
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

from benchmarks.released import CHECKOUT, RELEASED, served
from benchmarks.timing import Comparison, best_times, print_comparisons
from sim.campaign.workers import one_thread

HARDWARE = {"variation": 0.02, "read_noise": 0.01, "dac_bits": 8, "adc_bits": 8}
STUCK = {"kind": "stuck_on", "rate": 0.018}

#: Faults that appear in use cost a little more than born ones, since the ADC's range ignores them.
FAULTS_BESIDE_RELEASE = {"stuck from birth": STUCK, "stuck in use": STUCK | {"born": False}}
# The source of `models` and `stepping` goes before this, since the release has no benchmarks.
_IN_A_PROCESS = """
import torch, sim.nn
torch.set_num_threads(1)
torch.manual_seed(0)
_, model, batch = list(models())[{index}]
block = sim.nn.training(model, crossbar={hardware}, faults={faults}, clip=2.0)
block.__enter__()
work = stepping(model, batch)
"""


def models() -> Iterator[tuple[str, Any, Any]]:
    import torch
    from torch import nn

    def dense(*widths: int) -> Any:
        layers = [(nn.Linear(a, b), nn.ReLU()) for a, b in pairwise(widths)]
        return nn.Sequential(*[layer for pair in layers for layer in pair][:-1])

    convolutions = [(nn.Conv2d(64, 64, 3, padding=1), nn.ReLU()) for _ in range(3)]
    yield "three layers of 1024, 256 samples", dense(1024, 1024, 1024, 1024), torch.rand(256, 1024)
    yield (
        "three 3×3 convolutions of 64 channels, 16 images of 32×32",
        nn.Sequential(*(layer for pair in convolutions for layer in pair)),
        torch.rand(16, 64, 32, 32),
    )
    yield "the digits network, 64 samples", dense(64, 128, 128, 10), torch.rand(64, 64)


def stepping(model: Any, batch: Any, optimiser: Any = None) -> Callable[[], None]:
    """Sixteen steps of Adam, since release 0.3.0 sets the ADC's range once in so many."""
    import torch

    optimiser = optimiser or torch.optim.Adam(model.parameters(), 1e-5)

    def steps() -> None:
        for _ in range(16):
            optimiser.zero_grad()
            outputs = model(batch)
            getattr(outputs, "logits", outputs).square().mean().backward()
            optimiser.step()

    return steps


def of_the_peer(model: Any, batch: Any) -> Callable[[], None] | None:
    """With noise on weights and outputs, both converters and clipping. It has no stuck devices."""
    import torch

    try:
        from aihwkit_lightning.nn.conversion import convert_to_analog
        from aihwkit_lightning.optim import AnalogOptimizer
        from aihwkit_lightning.simulator import configs
    except ImportError:
        print("aihwkit-lightning is not installed.", file=sys.stderr)
        return None
    config = configs.TorchInferenceRPUConfig()
    config.forward = configs.IOParameters(inp_res=254, out_noise=0.01, out_bound=12, out_res=254)
    config.modifier.noise_type = configs.WeightNoiseInjectionType.ADD_NORMAL
    config.modifier.std_dev, config.pre_post.input_range.enable = 0.028, True
    config.pre_post.input_range.init_from_data = 1
    config.clip = configs.WeightClipParameter(2.0, configs.WeightClipType.LAYER_GAUSSIAN)
    analog = convert_to_analog(copy.deepcopy(model), config)
    optimiser = AnalogOptimizer(torch.optim.Adam, analog.analog_layers, analog.parameters(), 1e-5)
    return stepping(analog, batch, optimiser)


def of_one(
    label: str, model: Any, batch: Any, *, rounds: int = 3, **more: Any
) -> Iterator[Comparison]:
    from sim import nn

    plain, peer = stepping(copy.deepcopy(model), batch), None if more else of_the_peer(model, batch)
    with nn.training(model, **{"crossbar": HARDWARE, "faults": STUCK, "clip": 2.0} | more):
        ours, *others = best_times(
            stepping(model, batch), plain, *filter(None, [peer]), rounds=rounds, per=16
        )
    yield Comparison(f"a step of training: {label}", "a plain step", ours, others[0])
    if peer:
        yield Comparison("the same", "aihwkit-lightning", ours, others[1])


def script(index: int, faults: dict[str, Any]) -> str:
    """A program whose `work()` trains one of the models, under whichever version it imports."""
    return "\n".join(
        [
            "from __future__ import annotations",
            "from itertools import pairwise",
            inspect.getsource(models),
            inspect.getsource(stepping),
            _IN_A_PROCESS.format(index=index, hardware=HARDWARE, faults=faults),
        ]
    )


def beside_release() -> Iterator[Comparison]:
    for index, (label, *_) in enumerate(models()):
        # A short step needs more rounds, or a busy moment of the machine decides.
        rounds = 150 if "digits" in label else 5
        for kind, faults in FAULTS_BESIDE_RELEASE.items():
            program = script(index, faults)
            with served(program, CHECKOUT) as ours, served(program, RELEASED) as theirs:
                times = best_times(ours, theirs, rounds=rounds, per=16)
            yield Comparison(f"a step of training: {label}, {kind}", "release 0.3.0", *times)


def compare() -> Iterator[Comparison]:
    import torch

    torch.set_num_threads(1)
    for each in models():
        yield from of_one(*each)
    yield from beside_release()


def distilgpt2() -> Iterator[Comparison]:
    import torch

    from sim.config import examples, load_campaign

    point: Any = load_campaign(examples.example("distilgpt2")).points[0][1]
    batch, model = torch.tensor(point.loaded_model().inputs[:4]), point.loaded_model().model()
    sections = {"crossbar": point.crossbar, "exclude": point.exclude}
    yield from of_one("distilgpt2, 512 tokens", model, batch, rounds=1, **sections)


if __name__ == "__main__":
    with one_thread():
        found = list(beside_release() if "release" in sys.argv else compare())
        found += distilgpt2() if "distilgpt2" in sys.argv else ()
    print_comparisons(found)
