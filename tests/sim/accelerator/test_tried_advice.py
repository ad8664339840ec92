"""A warning recommends a setting exactly where following it lowers the error."""

import warnings

import numpy as np
import pytest
import torch
from support import REALISTIC, point, rms
from torch import nn

import sim
from sim.accelerator import trials
from sim.errors import gathered_advice

BORN = {"kind": "stuck_on", "count": 9, "born": True}


def made(weights, sample, quantile=None, **crossbar):
    """A calibrated chip's error on its own sample, and all that it was warned of."""
    with gathered_advice() as advice:
        chip = sim.Accelerator(weights, code="none", crossbar=crossbar)
        chip.calibrate(sample, quantile=quantile)
        return rms(chip.read(sample).values - sample @ weights), " ".join(advice)


def with_a_large_input(rng, size):
    sample = rng.random((1000, 32))
    sample[0, 0] = size
    return sample


@pytest.mark.parametrize(
    ("hardware", "helps"),
    [
        ({"dac_bits": 4}, True),
        ({"adc_bits": 5}, True),
        ({"noise": {"delta": 0.1}}, True),
        ({"dac_bits": 4, "adc_bits": 8, "input_slices": {"bits": 2}, "rows": 16}, True),
        ({"dac_bits": 8, "adc_bits": 8}, False),
        ({"noise": {"delta": 0.001}}, False),
    ],
    ids=str,
)
def test_a_quantile_is_advised_only_if_it_lowers_the_error(hardware, helps, rng):
    weights, sample = rng.standard_normal((32, 16)), with_a_large_input(rng, 30)
    error, advice = made(weights, sample, **hardware)
    assert (made(weights, sample, 0.999, **hardware)[0] < error) == helps
    assert ("quantile" in advice) == helps


def test_nor_for_a_model_in_which_it_helps_one_layer_and_ruins_another(rng):
    class Branches(nn.Module):
        def __init__(self):
            super().__init__()
            self.first, self.second = nn.Linear(32, 16), nn.Linear(32, 16)

        def forward(self, pair):
            return self.first(pair[:, 0]) + self.second(pair[:, 1])

    torch.manual_seed(0)
    pairs = np.stack([with_a_large_input(rng, 30), with_a_large_input(rng, 3000)], axis=1)
    for layers, is_advised in [("first", True), (None, False)]:
        with gathered_advice() as advice, warnings.catch_warnings(action="ignore"):
            model = sim.nn.convert(
                Branches(), crossbar={"dac_bits": 4}, layers=layers, progress=False
            )
            sim.nn.calibrate(model, torch.tensor(pairs).float(), progress=False)
        assert any("quantile" in message for message in advice) == is_advised


@pytest.mark.parametrize(
    ("setting", "hardware", "helps"),
    [
        ({"scale": "column"}, {"variation": 0.02}, True),
        # Every column then fills the ADC's range, so the large one is rounded more coarsely.
        ({"scale": "column"}, {"adc_bits": 8, "adc_ranges": "tile"}, None),
        ({"adc_ranges": "column"}, {"adc_bits": 6, "scale": "layer"}, True),
        ({"adc_ranges": "column"}, {"adc_bits": 12, "scale": "layer", "variation": 0.05}, False),
        ({"levels": 4}, {"levels": 3, "weight_slices": {"count": 4, "bits": 2}}, True),
        ({"levels": 4}, {"levels": 255, "weight_slices": {"count": 2, "bits": 2}}, False),
    ],
    ids=str,
)
def test_so_are_a_scale_ranges_and_levels(setting, hardware, helps, rng):
    weights, sample = rng.standard_normal((64, 16)), rng.uniform(-1, 1, (500, 64))
    if helps is None:  # One large weight among zeros, beside columns of many small ones.
        weights, helps = np.sign(weights) * np.r_[0, [1] * 15], False
        weights[0, 0] = 30
    else:
        weights[:, 0] *= 30
    error, advice = made(weights, sample, **hardware)
    assert (made(weights, sample, **hardware | setting)[0] < 0.9 * error) == helps
    ((key, value),) = setting.items()
    assert (f"`crossbar.{key}: {value}`" in advice) == helps


@pytest.mark.parametrize(
    ("ohm", "advised"), [(30, {"program", "gain"}), (2000, {"gain"}), (4000, set())]
)
def test_of_the_compensations_for_wires_only_those_that_work_are_named(ohm, advised, rng):
    weights, sample = rng.standard_normal((16, 12)), rng.uniform(-1, 1, (200, 16))
    wires = {"row_ohm": ohm, "column_ohm": ohm}
    error, advice = made(weights, sample, wires=wires)
    assert {way for way in ("program", "gain") if f"compensation: {way}`" in advice} == advised
    for way in advised:
        assert made(weights, sample, wires=wires | {"compensation": way})[0] < error


def test_a_digital_copy_is_advised_only_if_it_explains_more(rng, monkeypatch):
    weights, inputs = rng.standard_normal((12, 10)), rng.standard_normal((400, 12))

    def diagnosed():
        chip = sim.Accelerator(weights, crossbar=REALISTIC)
        chip.calibrate(inputs)
        chip.inject_faults({"kind": "stuck_on", "count": 80})
        with gathered_advice() as advice:
            found = chip.diagnose(inputs)
        (message,) = advice
        return chip, found, message

    chip, found, message = diagnosed()
    assert "`repair.reference: weights`" in message
    # The trial is not charged, and does not use up the noise of later reads.
    assert chip.upkeep.references == {"syndromes"}
    assert chip.tiles[0].array.reads == 2 * len(inputs)
    other = diagnosed()[0]
    chip.repair(found)
    other.repair(other.diagnose(inputs, reference="weights"))
    errors = [rms(each.read(inputs).values - inputs @ weights) for each in (chip, other)]
    assert errors[1] < errors[0] / 2
    monkeypatch.setattr(trials, "_CLEARLY_LESS", 0.0)
    assert "repair.reference" not in diagnosed()[2]


@pytest.mark.parametrize("correction", ["subtract", "retry", "recompute"])
@pytest.mark.parametrize("columns", [1, 4])
def test_subtracting_is_warned_of_where_it_raises_the_error(columns, correction, rng):
    weights, inputs = rng.uniform(-1, 0, (12, 10)), rng.uniform(-1, 1, (200, 12))
    errors = {}
    for way in ("none", correction):
        with gathered_advice() as advice:
            chip = sim.Accelerator(weights, decoder={"correction": way})
            for column in range(columns):
                chip.inject(column, 2 * column, "stuck_on")
            errors[way] = rms(chip.read(inputs).values - inputs @ weights)
    harms = errors[correction] > errors["none"]
    assert harms == (columns > 1 and correction != "recompute")
    assert any("`decoder.correction: none`" in message for message in advice) == harms
    assert chip.tiles[0].array.reads == len(inputs)


@pytest.mark.parametrize(("kind", "is_idle"), [("stuck_on", True), ("short", False)])
def test_spares_that_programming_does_not_use_are_warned_of(kind, is_idle, rng):
    hardware = {"programming": "compensated", "spares": 32}
    with gathered_advice() as advice:
        chip = sim.Accelerator(
            rng.standard_normal((12, 10)), crossbar=hardware, faults=BORN | {"kind": kind}
        )
    assert (not chip.tiles[0].replaced) == is_idle
    assert any("`crossbar.spares`" in message for message in advice) == is_idle


@pytest.mark.parametrize(
    ("sections", "is_idle"),
    [
        ({"faults": BORN}, True),
        ({"faults": {"kind": "short", "count": 3}}, True),  # Nothing repairs them.
        ({"faults": BORN | {"count": 0}}, False),
        ({"faults": [BORN, {"kind": "short", "count": 3}], "repair": {"reads": 300}}, False),
    ],
)
def test_a_campaign_goes_by_what_all_its_chips_have_used_in_the_end(sections, is_idle):
    config = point(
        "fault_injection",
        weights={"random": {"rows": 12, "columns": 10}},
        crossbar={"programming": "compensated", "spares": 4, "adc_bits": 8},
        calibration={"reads": 200},
        budget={"chips": 2, "reads": 50},
        **sections,
    )
    tally = config.run(0, config.units)
    advice = config.advice(tally, config.row(tally))
    assert sum("`crossbar.spares`" in message for message in advice) == is_idle


def test_a_calibration_whose_inputs_the_dac_rounds_away_is_refused_by_name(tmp_path):
    config = {
        "experiment": "fault_injection",
        "decoder": {"thresholds": "statistical"},
        "crossbar": {"dac_bits": 1, "rows": 7},
        "weights": {"random": {"rows": 16, "columns": 14}},
        "inputs": {"distribution": "relu"},
        "calibration": {"reads": 512},
        "budget": {"chips": 4, "reads": 50},
    }
    with pytest.raises(sim.InputError, match=r"calibration\.reads: too few"):
        sim.run(config, tmp_path, workers=1, progress=False)
    enough = point(**config | {"calibration": {"reads": 50_000}})
    assert enough.row(enough.run(0, 1))["trials"]
