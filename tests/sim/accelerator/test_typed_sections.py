"""The exported models mean the same as dicts. Their types are checked in tests/typed_calls.py."""

import inspect

import numpy as np
import pytest

import sim

SECTIONS = {
    "code": (sim.ChipCodeConfig, {"balance": False}),
    "decoder": (sim.ChipDecoderConfig, {"correction": "none"}),
    "crossbar": (sim.HardwareConfig, {"rows": 4, "variation": 0.02, "adc_bits": 10}),
    "faults": (sim.ChipFaultConfig, {"kind": "stuck_on", "count": 2}),
    "scrub": (sim.ScrubConfig, {"reads": 4}),
}


def test_models_make_the_same_chip_as_dicts(rng):
    weights, inputs = rng.standard_normal((8, 6)), rng.random((20, 8))
    as_dicts = {name: keys for name, (_, keys) in SECTIONS.items()}
    as_models = {name: model(**keys) for name, (model, keys) in SECTIONS.items()}
    plain, typed = sim.Accelerator(weights, **as_dicts), sim.Accelerator(weights, **as_models)
    assert typed.spec == plain.spec
    assert np.array_equal(typed.read(inputs).values, plain.read(inputs).values)
    price = sim.price(typed, inputs, pipeline=sim.PipelineConfig(adc_count=2))
    assert price == sim.price(plain, inputs, pipeline={"adc_count": 2})


METHODS = [
    member
    for name, member in vars(sim.Accelerator).items()
    if inspect.isfunction(member) and not name.startswith("_")
]


@pytest.mark.parametrize("function", [sim.Accelerator, sim.price, *METHODS])
def test_each_parameter_is_described(function):
    names = inspect.signature(function).parameters.keys() - {"self"}
    assert {name for name in names if f"`{name}`" not in function.__doc__} == set()
