"""The price of a pass through a model."""

import numpy as np
import pytest
import torch
from support import REALISTIC
from torch import nn

import sim


class Model(nn.Module):
    def __init__(self):
        super().__init__()
        self.conv, self.middle = nn.Conv1d(4, 6, 3, groups=2), nn.Linear(6, 6)
        self.head, self.idle = nn.Linear(6, 5), nn.Linear(2, 2)

    def forward(self, x):
        return self.head(self.middle(self.conv(x).mean(-1)))


def converted(**sections):
    torch.manual_seed(0)
    return sim.nn.convert(Model(), exclude="middle", progress=False, **sections), torch.rand(
        7, 4, 10
    )


def test_with_no_protection_it_is_the_count_of_each_layers_reads():
    model, batch = converted(code="none")
    price = sim.nn.price(model, batch)

    def read_pj(rows, columns):
        return rows * 50 / 128 + rows * columns * 30 / 128**2 + columns * 2 / 1.28

    # The convolution reads each of its two groups at 8 places of each sample, side by side.
    assert price.layers["conv"].energy_pj == pytest.approx(2 * 7 * 8 * read_pj(6, 3))
    assert price.layers["head"].energy_pj == pytest.approx(7 * read_pj(6, 5))
    assert price.latency_ns == pytest.approx((56 + 7) * 100 + 4 / 1.2 + (3 + 5) / 1.28)
    assert (price.tiles, price.energy_cost, price.area_cost) == (4, 0, 0)
    # A layer that the batch never reaches is built all the same.
    assert price.area_parts["adc"] == 4 * 1200
    assert (price.layers["idle"].energy_pj, price.layers["idle"].latency_ns) == (0, 0)
    assert price.left_out == {"middle": "not chosen"}
    on_hermes = sim.nn.price(model, batch, pipeline={"preset": "hermes"})
    assert price.presets["hermes"].parts == on_hermes.parts
    assert "middle (not chosen)" in repr(price)


def test_a_layer_costs_what_its_chip_does_and_the_model_is_left_as_it_was():
    (model, batch), (other, _) = (converted(crossbar=REALISTIC) for _ in range(2))
    for each in (model, other):
        with pytest.warns(sim.nn.DigitalLayerWarning, match="idle was not calibrated"):
            sim.nn.calibrate(each, batch, progress=False)
    price = sim.nn.price(model.train(), batch)
    one = sim.price(model.head.chips[0], np.zeros(6))
    assert price.layers["head"].parts == pytest.approx({k: 7 * v for k, v in one.parts.items()})
    assert price.energy_pj == pytest.approx(sum(own.energy_pj for own in price.layers.values()))
    assert price.energy_cost > 1
    assert model.training
    assert sim.nn.report(model) == sim.nn.report(other)
    assert torch.equal(model(batch), other(batch))


def test_the_float_model_is_refused():
    with pytest.raises(ValueError, match="no analog layer"):
        sim.nn.price(Model(), torch.rand(7, 4, 10))
    with pytest.raises(TypeError, match=r"sim\.nn\.price"):
        sim.price(Model(), np.ones(4))
