"""Mappings of one device with a digital offset, and of four devices, against their closed forms."""

import re

import numpy as np
import pytest
from support import REALISTIC, rms

import ecc
import sim
from crossbar import MAPPINGS, Crossbar, Fault, FaultConfig, Placement
from sim.accelerator import scoring, snapshot
from sim.experiments.chips.price_columns import price_columns

WEIGHTS = np.random.default_rng(0).uniform(-1, 1, (24, 20))
WEIGHTS[0, 0] = 1.0
INPUTS = np.random.default_rng(1).random((1000, 24))
#: `OneDevice`'s on the generic device, of 5 to 100 µS.
OFFSET = 1 + 2 * 5 / 95


class OneDevice:
    def conductances(self, weights):
        return np.stack([(1 + weights) / 2])

    def weights(self, conductances):
        return 2 * conductances[0] - 1


class FourDevices:
    def conductances(self, weights):
        positive, negative = weights.clip(min=0), (-weights).clip(min=0)
        return np.stack([positive, positive, negative, negative])

    def weights(self, g):
        return (g[0] + g[1] - g[2] - g[3]) / 2


class Uneven:
    """Its coefficients differ in size and do not cancel, and the first is negative."""

    def conductances(self, weights):
        return np.stack([(1 - weights) / 2, (1 + weights) / 2, (1 + weights) / 2])

    def weights(self, g):
        return -0.5 * g[0] + 1.2 * g[1] + 0.3 * g[2] - 0.5


class NegatesEveryOtherLine:
    def place(self, problem):
        rows, columns = problem.weights.shape
        signs = (-1) ** np.arange(rows), (-1) ** np.arange(columns)
        return Placement(np.roll(np.arange(rows), 1), np.roll(np.arange(columns), 1), *signs)

    def multiply_adds(self, problem):
        return 0


both = pytest.mark.parametrize("mapping", [OneDevice, FourDevices])


def chip_with(mapping, hardware=REALISTIC, **sections):
    chip = sim.Accelerator(WEIGHTS, crossbar=hardware | {"mapping": mapping}, **sections)
    chip.calibrate(INPUTS)
    return chip


def error(chip):
    return rms(chip.read(INPUTS).values - INPUTS @ WEIGHTS)


def test_an_entry_in_the_table_sets_the_conductances_and_what_faults_do(monkeypatch):
    monkeypatch.setitem(MAPPINGS, "one", OneDevice)
    array = Crossbar([[0.5, -1.0, 0.0]], {"mapping": "one", "g_min_us": 20})
    assert array.conductances.tolist() == [[[80, 20, 60]]]
    assert array.read([0.5]) == pytest.approx([0.25, -0.5, 0.0])
    array.inject(Fault("stuck_off", 0, 0))
    array.inject(Fault("short", 0, 1, multiple=3))
    array.inject(Fault("dead_column", 0, 2))
    assert array.read([1.0]) == pytest.approx([-1.0, (300 - 60) / 40, -60 / 40])
    assert array.matrix()[0] == pytest.approx(array.read([1.0]))


def test_each_of_four_devices_can_break_and_does_half_the_harm():
    chip = sim.Accelerator([[0.2, 0.2, 0.2, 1.0]], code="none", crossbar={"mapping": FourDevices})
    for column, device in enumerate(["positive_2", "negative", "negative_2"]):
        assert chip.inject(0, column, "stuck_on", device=device)[0].device == device
    chip.inject_faults({"kind": "stuck_off", "cells": [[0, 3]], "device": "positive_2"})
    assert chip.read([1.0]).values == pytest.approx([0.6, -0.3, -0.3, 0.5])
    assert chip.tiles[0].array.conductances[:, 0, 2] == pytest.approx([24, 24, 5, 100])


@pytest.mark.parametrize(("mapping", "device"), [(OneDevice, "negative"), ("pair", "positive_2")])
def test_a_device_that_the_cell_lacks_is_refused(mapping, device):
    chip = sim.Accelerator([[1.0]], code="none", crossbar={"mapping": mapping})
    for attempt in (
        lambda: chip.inject(0, 0, device=device),
        lambda: chip.inject_faults({"kind": "short", "cells": [[0, 0]], "device": device}),
        lambda: chip.tiles[0].array.inject(Fault("short", 0, 0, device)),
    ):
        with pytest.raises(ValueError, match=f"has no '{device}' device"):
            attempt()
    assert not chip.tiles[0].array.faults


@pytest.mark.filterwarnings("ignore:`faults.rate` is far")
@pytest.mark.parametrize(("mapping", "devices"), [(OneDevice, 1), (FourDevices, 4)])
def test_random_faults_can_fall_on_every_device_and_on_no_more(mapping, devices):
    def chip():
        return sim.Accelerator(WEIGHTS[:3, :5], code="none", crossbar={"mapping": mapping})

    for amount in ({"rate": 1.0}, {"count": 15 * devices}):
        broken = chip()
        assert len(broken.inject_faults({"kind": "stuck_on"} | amount)) == 15 * devices
        assert (broken.tiles[0].array.conductances == 100).all()
        array = Crossbar(WEIGHTS[:3, :5], {"mapping": mapping()})
        array.inject_random(FaultConfig(kind="stuck_on", **amount), np.random.default_rng(0))
        assert len(array.faults) == 15 * devices
        assert (array.conductances == 100).all()
    with pytest.raises(ValueError, match=f"only {15 * devices} places"):
        chip().inject_faults({"kind": "stuck_on", "count": 15 * devices + 1})


def test_a_measured_map_has_each_cells_devices_side_by_side(tmp_path):
    table = np.array([[10.0, 20, 30, 40, 50, 60, 70, 80]])
    np.save(tmp_path / "map.npy", table)
    chip = sim.Accelerator([[1.0, 1.0]], code="none", crossbar={"mapping": FourDevices})
    measured = {"file": str(tmp_path / "map.npy"), "whole": True}
    chip.inject_faults({"kind": "stuck_at", "measured": measured})
    assert np.array_equal(chip.tiles[0].array.conductances[:, 0].T, table.reshape(2, 4))


@pytest.mark.parametrize(
    ("mapping", "outputs"), [(OneDevice, [5.0]), (Uneven, [-1.25, 0.75, 3.0])], ids=["1", "3"]
)
def test_a_transient_hits_any_device_with_its_coefficient(mapping, outputs):
    array = Crossbar([[0.0]], {"mapping": mapping(), "g_min_us": 0})
    array.add_transients(rate=1.0, multiple=3)
    assert np.unique(array.read(np.ones((64, 1))).round(9)) == pytest.approx(outputs)


@pytest.mark.parametrize(
    ("mapping", "gain"), [(OneDevice, 2), (FourDevices, 1), (Uneven, np.sqrt(1.78))]
)
def test_errors_and_their_forecast_follow_the_closed_form(mapping, gain):
    weights = np.random.default_rng(2).uniform(-0.8, 0.8, (100, 100))
    array = Crossbar(weights, {"mapping": mapping(), "variation": 0.01, "read_noise": 0.02})
    assert rms(array.matrix() - weights) == pytest.approx(0.01 * gain, rel=0.03)
    assert array.static_error(weights).mean_square == pytest.approx((0.01 * gain) ** 2, rel=0.05)
    assert rms(array.read(np.eye(100)) - array.matrix()) == pytest.approx(0.02 * gain, rel=0.03)


def test_an_open_device_takes_its_own_share_of_the_read_noise_with_it():
    array = Crossbar([[0.0]], {"mapping": Uneven(), "read_noise": 0.1})
    array.inject(Fault("stuck_at", 0, 0, "positive", conductance_us=0))
    assert array.read(np.ones((5000, 1))).std() == pytest.approx(np.hypot(0.05, 0.03), rel=0.04)


@both
def test_drift_is_compensated_and_forecast(mapping):
    weights = np.random.default_rng(2).uniform(-1, 1, (200, 50))
    settings = {"mapping": mapping(), "device": "pcm", "levels": 8, "drift_s": 1e5, "adc_bits": 8}
    array = Crossbar(weights, settings)
    errors = array.matrix() - weights
    assert abs(errors.mean()) < 0.01
    assert array.compensation > 1.2
    expected = array.static_error(weights).mean_square.mean()
    assert np.mean(errors**2) == pytest.approx(expected, rel=0.05)


def test_the_adc_converts_the_current_with_its_offset_and_delta_follows():
    chip = chip_with(OneDevice, {"adc_bits": 8})
    tile = chip.tiles[0]
    currents = INPUTS / INPUTS.max() @ (tile.weights + OFFSET)
    step = 2 * currents.max() / 256  # No current is negative, so the range starts at 0.
    assert tile.adc_range == pytest.approx(128 * step)
    expected = np.rint(currents / step) * step * INPUTS.max() - OFFSET * INPUTS.sum(1)[:, None]
    assert chip.read(INPUTS).values == pytest.approx(expected[:, :20])
    assert tile.bound().delta[:20] == pytest.approx(step / 2)


def test_before_calibration_the_adc_has_room_for_the_offset():
    array = Crossbar(np.ones((4, 1)), {"mapping": OneDevice(), "adc_bits": 8})
    assert array.read(np.ones(4)) == pytest.approx([4.0])
    assert array.read_back(1, reads=8) == pytest.approx(np.ones((4, 1)), abs=0.01)


@pytest.mark.parametrize("mapping", [OneDevice, FourDevices, Uneven])
@pytest.mark.parametrize(
    "hardware",
    [
        {"rows": 8, "columns": 12, "scale": "column"},
        {"copies": 3, "dac_bits": 20, "input_slices": {"bits": 10}},
        {"weight_slices": {"count": 2, "bits": 10}, "parity_read_back": 2},
    ],
)
def test_ideal_tiles_give_the_exact_product_and_clean_verdicts(mapping, hardware):
    chip = chip_with(mapping, hardware)
    for inputs in (INPUTS[:50], INPUTS[:2], INPUTS[:50].astype(np.float32)):
        read = chip.read(inputs)
        assert read.values == pytest.approx(inputs @ WEIGHTS, abs=1e-4)
        assert (read.verdicts == ecc.CLEAN).all()


@both
@pytest.mark.parametrize("decoder", [{}, {"kind": "integer"}], ids=["d1", "integer"])
def test_the_guarantee_holds(mapping, decoder):
    code = {"bits": "auto"} if decoder else None
    hardware = {"adc_bits": 14, "noise": {"delta": 0.002}}
    chip = chip_with(mapping, hardware, code=code, decoder=decoder)
    assert (chip.read(INPUTS).verdicts == ecc.CLEAN).all()
    chip.inject(3, 5, "short", multiple=5)
    size = mapping().weights(np.eye(len(mapping().conductances(np.zeros(1)))) * 495 / 95)[0]
    outliers = INPUTS[:, 3] * (size - abs(WEIGHTS[3, 5]) - 1)
    is_promised = outliers > chip.tiles[0].decoder().guarantee
    scored = scoring.scored_read(chip, INPUTS, unprotected=True)
    assert is_promised.sum() > 100
    assert (scored.readout.verdicts[is_promised] == 5).all()
    assert np.isin(scored.readout.verdicts, [5, ecc.CLEAN]).all()
    assert scored.unprotected[:, :5] == pytest.approx(INPUTS @ WEIGHTS[:, :5], abs=0.02)


def test_whole_number_words_have_room_for_outputs_beyond_the_adcs_range():
    weights = np.random.default_rng(0).uniform(-1, -0.9, (24, 20))
    hardware = {"mapping": OneDevice, "adc_bits": 10, "adc_ranges": "column"}
    chip = sim.Accelerator(
        weights, code={"bits": "auto"}, crossbar=hardware, decoder={"kind": "integer"}
    )
    chip.calibrate(INPUTS)
    assert (chip.read(INPUTS).verdicts == ecc.CLEAN).all()


@both
def test_faults_and_dead_lines_are_diagnosed_repaired_and_saved(mapping):
    hardware = REALISTIC | {"adc_bits": 10, "spares": 1}
    chip = chip_with(mapping, hardware, decoder={"thresholds": "statistical"})
    healthy = error(chip)
    assert (chip.read(INPUTS).verdicts == ecc.CLEAN).mean() > 0.99
    assert not chip.diagnose(INPUTS, reference="weights")
    row = int(WEIGHTS[:, 9].argmin())
    chip.inject(row, 9, "stuck_on")
    chip.inject(2, kind="dead_row")
    found = chip.diagnose(INPUTS, reference="weights")
    assert [(cell.row, cell.column) for cell in found] == [(row, 9)]
    assert [dead.row for dead in found.dead_rows] == [2]
    assert found.devices == chip.tiles[0].array.conductances[..., :-1].size
    chip.repair(found)
    for column in (4, 16):  # The first gets the spare, and the second is recomputed.
        chip.inject(column=column, kind="dead_column")
        found = chip.diagnose(INPUTS, reference="weights")
        assert [dead.column for dead in found.dead_columns] == [column]
        chip.repair(found)
    assert error(chip) < 1.1 * healthy
    loaded = snapshot.restored(snapshot.snapshot(chip), WEIGHTS, chip)
    assert np.array_equal(loaded.read(INPUTS).values, chip.read(INPUTS).values)


def test_programming_compensates_with_all_the_other_devices():
    faults = {"kind": "stuck_on", "cells": [[0, 0], [0, 1]], "device": "negative_2", "born": True}
    hardware = {"mapping": FourDevices, "programming": "compensated", "correct_above": 1e9}
    chip = sim.Accelerator([[0.4, 0.9, 1.0]], code="none", crossbar=hardware, faults=faults)
    assert chip.read([1.0]).values == pytest.approx([0.4, 0.5, 1.0])


@both
@pytest.mark.parametrize("programming", ["placed", NegatesEveryOtherLine])
def test_born_faults_are_corrected_in_lines_that_are_moved_and_negated(mapping, programming):
    faults = [{"kind": kind, "count": 10, "born": True} for kind in ("stuck_on", "stuck_off")]
    faults.append({"kind": "dead_column", "cells": [[None, 3]], "born": True})
    hardware = {"programming": programming, "correct_above": 1e-9, "spares": 1}
    assert error(chip_with(mapping, hardware, faults=faults)) < 1e-6


def test_the_netlists_formulas_give_the_outputs():
    array = Crossbar(WEIGHTS[:4, :3], {"mapping": Uneven()})
    array.inject(Fault("stuck_on", 1, 1, "positive_2"))
    array.born_with_faults(WEIGHTS[:4, :3], NegatesEveryOtherLine(), np.ones(3))
    text = array.netlist(INPUTS[0, :4])
    volts = [float(volt) for volt in re.findall(r"^Vin.* DC (.*)", text, re.M)]
    amperes = np.zeros(9)
    for row, line, ohms in re.findall(r"^Rd(\d+)_(\d+) .* (\S+)$", text, re.M):
        amperes[int(line)] += volts[int(row)] / float(ohms)
    text = re.sub(r"i\(Vout(\d+)\)", r"amperes[\1]", text).replace("the sum of all Vin", "total")
    names = {"amperes": amperes, "total": sum(volts)}
    outputs = [eval(formula, names) for formula in re.findall(r"output \d = (.*)", text)]
    assert outputs == pytest.approx(array.read(INPUTS[0, :4]))


@pytest.mark.parametrize(("mapping", "devices"), [(OneDevice, 1), (FourDevices, 4)])
def test_the_arrays_price_goes_with_its_devices(mapping, devices):
    own, pair = (sim.price(chip_with(name, {}), INPUTS[:4]) for name in (mapping, "pair"))
    assert own.parts["array"] == pytest.approx(pair.parts["array"] * devices / 2)
    assert own.area_parts["array"] == pytest.approx(pair.area_parts["array"] * devices / 2)
    assert ("offset" in own.parts) == (devices == 1)
    chip = chip_with(mapping, {})
    assert chip.upkeep.jobs["programming"].writes == devices * 24 * chip.tiles[0].band.r
    given = sim.price(chip, INPUTS[:4], pipeline={"cell_pj": 1.0})
    assert given.parts["array"] == 24 * chip.tiles[0].n


def test_the_offsets_work_is_charged_to_the_bare_chip_too():
    chip = sim.Accelerator(np.ones((256, 10)), code="none", crossbar={"mapping": OneDevice})
    price = sim.price(chip, np.ones(256), pipeline={"number_bits": 16})
    # The sum of 256 inputs of 8 bits has 16. A read has 120 cycles, so it takes three adders.
    assert price.parts["offset"] == pytest.approx((255 + 10) * 0.05 + 4 * 0.2)
    assert price.area_parts["offset"] == pytest.approx((3 + 1) * 93 + 4 * 265)
    assert price.energy_cost == price.area_cost == 0
    assert price_columns(price)["energy_offset_pj"] == price.parts["offset"]


def test_levels_that_miss_a_mappings_digits_are_warned_of(recwarn):
    hardware = {"mapping": OneDevice, "weight_slices": {"count": 2, "bits": 2}}
    sim.Accelerator(WEIGHTS, code="none", crossbar=hardware | {"levels": 4})
    assert not recwarn
    with pytest.warns(sim.ChipWarning, match="miss the digits.*`crossbar.levels: 4`"):
        sim.Accelerator(WEIGHTS, code="none", crossbar=hardware | {"levels": 3})
