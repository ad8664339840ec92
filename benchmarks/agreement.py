"""`python -m benchmarks.agreement`: our errors beside those of aihwkit and CrossSim.

Each figure is the RMS error of the outputs over their RMS, in %. aihwkit is run, so it must be
installed. CrossSim is no package, so its figures are those that version 3.2.0 gave.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import sim
from benchmarks.timing import print_markdown
from ecc.arrays import Floats

WEIGHTS = np.random.default_rng(0).standard_normal((128, 128))
WEIGHTS /= np.abs(WEIGHTS).max()
_RNG = np.random.default_rng(1)
#: Signed inputs, in vectors whose sizes differ by up to ten times.
INPUTS = _RNG.uniform(-1, 1, (1000, 128)) * _RNG.uniform(0.1, 1, (1000, 1))
CHIPS = 20

# aihwkit's ADC has 511 levels from −12 to 12. Ours has one more, at the bottom.
_ADC = {"adc_bits": 9, "adc_full_scale": 12 * 512 / 510}
_IDEAL = {"inp_res": -1, "out_res": -1, "out_noise": 0.0, "noise_management": "NONE"}
_CONVERTERS = {"inp_res": 1 / 126, "out_res": 1 / 510, "out_noise": 0.06}
_OUR_CONVERTERS = _ADC | {"dac_bits": 6, "adc_noise_steps": 0.06 / (24 / 510)}
#: For each case: aihwkit's `forward` settings, the age of its PCM if it has any, and our settings.
AIHWKIT: dict[str, tuple[dict[str, Any], float | None, dict[str, Any]]] = {
    "`inp_res` = 1/126": ({"inp_res": 1 / 126}, None, {"dac_bits": 6}),
    "The same, with `ABS_MAX`": (
        {"inp_res": 1 / 126, "noise_management": "ABS_MAX"},
        None,
        {"dac_bits": 6, "input_scale": "vector"},
    ),
    "`out_res` = 1/510": ({"out_res": 1 / 510}, None, _ADC),
    "Both converters, and `out_noise` = 0.06": (_CONVERTERS, None, _OUR_CONVERTERS),
    "The same, with `ABS_MAX`: the defaults": (
        _CONVERTERS | {"noise_management": "ABS_MAX"},
        None,
        _OUR_CONVERTERS | {"input_scale": "vector"},
    ),
    "`w_noise` = 0.01": (
        {"w_noise": 0.01, "w_noise_type": "ADDITIVE_CONSTANT"},
        None,
        {"read_noise": 0.01 / math.sqrt(2)},
    ),
    "PCM after a day, compensated": (
        {},
        86_400,
        {"device": "pcm", "flicker_noise": True, "drift_s": 86_400},
    ),
}
#: By mapping, the errors for a `magnitude` of 0.05 that is of one size, and that is proportional.
CROSSSIM = {
    "pair": (24.5, 5.2),
    "two_sided": (29.0, 15.0),
    "offset": (41.0, 21.3),
    "offset_column": (58.7, 30.1),
}


def error(outputs_of: Callable[[int], Floats], chips: int = CHIPS) -> float:
    """The relative RMS error in %, over so many chips, of the outputs that each seed gives."""
    exact = INPUTS @ WEIGHTS
    squares = [np.mean((outputs_of(seed) - exact) ** 2) for seed in range(chips)]
    return float(100 * np.sqrt(np.mean(squares) / np.mean(exact**2)))


def our_error(hardware: dict[str, Any], chips: int = CHIPS) -> float:
    def outputs(seed: int) -> Floats:
        chip = sim.Accelerator(WEIGHTS, code="none", crossbar=hardware, seed=seed)
        return chip.read(INPUTS).values

    return error(outputs, chips)


def aihwkit_error(forward: dict[str, Any], age_s: float | None) -> float:
    import torch
    from aihwkit.nn import AnalogLinear
    from aihwkit.simulator import configs

    def outputs(seed: int) -> Floats:
        torch.manual_seed(seed)
        config = configs.InferenceRPUConfig()
        config.forward.bound_management = configs.BoundManagementType.NONE
        for key, value in (_IDEAL | forward).items():
            choices: Any = type(getattr(config.forward, key))
            setattr(config.forward, key, choices[value] if isinstance(value, str) else value)
        layer = AnalogLinear(*WEIGHTS.shape, bias=False, rpu_config=config).eval()
        layer.set_weights(torch.tensor(WEIGHTS.T, dtype=torch.float32))
        if age_s is not None:
            layer.drift_analog_weights(age_s)
        values: Floats = layer(torch.tensor(INPUTS, dtype=torch.float32)).detach().numpy()
        return values

    return error(outputs)


def beside_aihwkit() -> Iterator[list[str]]:
    for name, (forward, age_s, hardware) in AIHWKIT.items():
        yield [name, f"{aihwkit_error(forward, age_s):.3f}", f"{our_error(hardware):.3f}"]


def beside_crosssim() -> Iterator[list[str]]:
    kinds = {"variation": 0.05 / 0.99}, {"variation": 0.05, "variation_kind": "proportional"}
    for mapping, theirs in CROSSSIM.items():
        devices = {"mapping": mapping, "g_min_us": 1, "g_max_us": 100}
        ours = [our_error(devices | kind, chips=150) for kind in kinds]
        pairs = zip(theirs, ours, strict=True)
        yield [f"`{mapping}`", *(f"{figure:.1f}" for pair in pairs for figure in pair)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", sim.ChipWarning)
    print_markdown([["Setting", "aihwkit", "Ours"], *beside_aihwkit()])
    heading = ["Mapping", "CrossSim", "Ours", "CrossSim, proportional", "Ours"]
    print_markdown([heading, *beside_crosssim()])
