"""Training meets the errors that a converted model has, from each converter and kind of noise."""

import pytest
import torch
from torch import nn

import sim.nn

TILES = {"rows": 24, "scale": "column"}
OPTIONS = {
    "variation": {"variation": 0.1, "variation_kind": "proportional"},
    "read noise": {"read_noise": 0.1, "read_noise_kind": "proportional"},
    "two-sided": {"read_noise": 0.1, "read_noise_kind": "proportional", "mapping": "two_sided"},
    "fixed range": {"adc_bits": 7, "adc_full_scale": 6},
    "ADC noise": {"adc_bits": 9, "adc_full_scale": 6, "adc_noise_steps": 2},
    "INL": {"adc_bits": 10, "adc_full_scale": 6, "adc_inl_steps": 2},
    "vector": {"input_scale": "vector", "dac_bits": 3, "adc_bits": 7, "adc_full_scale": 8},
    "nonlinear": {"nonlinearity": 1.0},
    "nonlinear vector": {"nonlinearity": 1.0, "input_scale": "vector"},
}


@pytest.mark.slow
@pytest.mark.parametrize("option", OPTIONS.values(), ids=OPTIONS)
@pytest.mark.parametrize("is_convolution", [False, True])
def test_the_error_is_that_of_the_converted_layer(option, is_convolution):
    torch.manual_seed(0)
    layer = nn.Conv1d(32, 48, 3, groups=2) if is_convolution else nn.Linear(48, 48)
    inputs = torch.randn((100, 32, 8) if is_convolution else (100, 8, 48)) * torch.rand(100, 1, 1)
    exact = layer(inputs).detach()
    converted = sim.nn.convert(layer, code="none", crossbar=TILES | option)
    sim.nn.calibrate(converted, inputs)
    with sim.nn.training(layer, crossbar=TILES | option, seed=0):
        trained = layer(inputs)
        trained.sum().backward()
    errors = [float((outputs.detach() - exact).std()) for outputs in (trained, converted(inputs))]
    assert errors[0] == pytest.approx(errors[1], rel=0.1)
    assert layer.weight.grad.abs().sum() > 0
