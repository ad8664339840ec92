"""A fault in an offset column reaches every output: locating, correcting and repairing it."""

import numpy as np
import pytest
from support import rms

import ecc
import sim
from sim.accelerator import scoring, snapshot
from sim.coding import outcomes

WEIGHTS = np.random.default_rng(0).uniform(-1, 1, (24, 20))
WEIGHTS[0, 0] = 1.0
INPUTS = np.random.default_rng(1).random((1000, 24))
QUIET = {"variation": 0.005, "read_noise": 0.001}
#: The offset column's number, after 20 data columns and 3 of parity.
LABEL = 23


def chip_with(hardware=QUIET, **sections):
    chip = sim.Accelerator(WEIGHTS, crossbar=hardware | {"mapping": "offset_column"}, **sections)
    chip.calibrate(INPUTS)
    return chip


def error(chip, **keywords):
    return rms(chip.read(INPUTS, **keywords).values - INPUTS @ WEIGHTS)


@pytest.mark.parametrize("correction", ["recompute", "subtract"])
@pytest.mark.parametrize(
    "decoder", [{}, {"thresholds": "statistical"}, {"kind": "pairwise"}, {"verify": True}], ids=str
)
def test_a_short_is_located_and_every_output_is_corrected(decoder, correction):
    chip = chip_with(decoder=decoder | {"correction": correction})
    healthy = error(chip)
    (fault,) = chip.inject(3, offset_column=0, kind="short")
    assert (fault.row, fault.column) == (3, None)
    scored = scoring.scored_read(chip, INPUTS)
    assert (scored.readout.verdicts[INPUTS[:, 3] > 0.05] == LABEL).all()
    counts = outcomes.count(scored.judgements)
    assert counts["located"] > 950
    assert counts["violations"] == counts["out_of_model"] == 0
    assert error(chip, correct=False) > 1000 * healthy
    assert error(chip) < 2 * healthy


def test_each_band_of_tiles_has_its_own_and_small_batches_read_alike():
    hardware = QUIET | {"rows": 8, "columns": 13, "read_noise_kind": "proportional"}
    chips = [chip_with(hardware) for _ in range(2)]
    for chip in chips:
        chip.inject(9, offset_column=1, kind="short")
    whole = chips[0].read(INPUTS[:40])
    few = [chips[1].read(INPUTS[start : start + 5]) for start in range(0, 40, 5)]
    assert np.vstack([part.values for part in few]) == pytest.approx(whole.values, abs=1e-9)
    assert np.array_equal(np.vstack([part.verdicts for part in few]), whole.verdicts)
    assert whole.verdicts.max(axis=0).tolist() == [-1, -1, -1, 20 + 2 * 3 + 1, -1, -1]
    with pytest.raises(ValueError, match="offset_column must be below 2"):
        chips[0].inject(0, offset_column=2)
    with pytest.raises(ValueError, match="only a chip with"):
        sim.Accelerator(WEIGHTS).inject(0, offset_column=0)


def summing_to_zero():
    """A code whose word of ones is a codeword, so that an offset column's fault has no syndrome."""
    to_parity = np.random.default_rng(2).uniform(-0.1, 0.1, (3, 20))
    to_parity += (1 - to_parity.sum(axis=1, keepdims=True)) / 20
    return ecc.Code(np.hstack([-to_parity, np.eye(3)]), parity=[20, 21, 22])


@pytest.mark.parametrize(
    ("sections", "reason"),
    [
        ({"code": {"bits": "auto"}, "decoder": {"kind": "integer"}}, "only the decoders"),
        ({"code": "detection"}, "only the decoders"),
        ({"tile_codes": [summing_to_zero()]}, "its syndrome is too small"),
    ],
)
def test_where_it_cannot_be_located_a_warning_says_so_and_delta_has_its_noise(sections, reason):
    chip = chip_with({"read_noise": 0.01, "adc_bits": 14}, **sections)
    with pytest.warns(sim.ChipWarning, match=f"cannot be located: {reason}"):
        counts = outcomes.count(scoring.scored_read(chip, INPUTS).judgements)
    assert counts["clean"] == counts["trials"]
    assert counts["out_of_model"] == 0


def test_random_faults_fall_on_it_alike_with_and_without_a_code():
    def hit(**sections):
        chip = sim.Accelerator(WEIGHTS, **sections)
        faults = chip.inject_faults({"kind": "stuck_on", "rate": 0.2})
        return {fault.row for fault in faults if fault.position == chip.tiles[0].n}

    hardware = {"mapping": "offset_column"}
    assert hit(crossbar=hardware | {"spares": 2}) == hit(crossbar=hardware, code="none") != set()


@pytest.mark.parametrize("by_scans", [None, "syndromes", "weights"])
@pytest.mark.parametrize("kind", ["stuck_on", "short", "dead_column"])
def test_a_stuck_cell_is_corrected_digitally_and_a_lost_column_takes_a_spare(kind, by_scans):
    hardware = {"variation": 0.01, "read_noise": 0.005, "adc_bits": 10, "spares": 2}
    scrub = by_scans and {"reference": by_scans}
    chip = chip_with(hardware, decoder={"thresholds": "statistical"}, scrub=scrub)
    healthy = error(chip)
    chip.inject(3, offset_column=0, kind=kind)
    found = chip.scrub() if by_scans else chip.diagnose(INPUTS, reference="weights")
    actions = {done.action for done in chip.repair(found)}
    assert actions == {"corrected" if kind == "stuck_on" else "moved"}
    assert not chip.repair(found)
    assert chip.tiles[0].spares_used == (kind != "stuck_on")
    assert error(chip, correct=False) < 1.5 * healthy
    assert (chip.read(INPUTS).verdicts == ecc.CLEAN).mean() > 0.99
    assert not (by_scans and chip.scrub().tiles)
    loaded = snapshot.restored(snapshot.snapshot(chip), WEIGHTS, chip)
    assert np.array_equal(loaded.read(INPUTS).values, chip.read(INPUTS).values)


@pytest.mark.parametrize("wires", [{}, {"row_ohm": 2, "column_ohm": 2, "compensation": "program"}])
def test_programming_works_around_its_born_faults(wires):
    hardware = {"programming": "placed", "spares": 1, "wires": wires, "correct_above": 0.01}
    faults = [{"kind": "stuck_on", "rate": 0.1, "born": True}]
    chip = chip_with(hardware, faults=faults, scrub={"reference": "weights"})
    assert any(fault.position == LABEL for fault in chip.injected)
    assert error(chip, correct=False) < 0.02
    assert not chip.scrub().tiles


def test_thresholds_allow_for_the_proportional_noise_of_its_corrected_cell():
    chip = chip_with({"read_noise": 0.002, "read_noise_kind": "proportional"})
    chip.inject(3, offset_column=0, kind="short", multiple=20)
    chip.repair(chip.diagnose(INPUTS, reference="weights"))
    assert (chip.read(INPUTS).verdicts == ecc.CLEAN).all()
    bound = chip.tiles[0].bound().per_norm
    assert bound[:20].min() + bound[-1] > 0.95 * 6 * 0.002 * 2000 / 47.5


def test_a_spare_that_would_be_younger_than_it_is_not_used():
    chip = chip_with({"device": "pcm", "drift_s": 1e6, "spares": 1, "adc_bits": 10}, code="none")
    healthy = error(chip)
    chip.inject(3, 5, "short")
    done = chip.repair(chip.diagnose(INPUTS, reference="weights"))
    assert [(repair.action, repair.column) for repair in done] == [("recomputed", 5)]
    assert error(chip) < 1.1 * healthy


@pytest.mark.parametrize("pipeline", [{}, {"read_volts": 0.2}], ids=["by cells", "by Ohm's law"])
def test_it_is_priced_as_a_column_and_a_mirror_for_each_output_on_the_bare_chip_too(pipeline):
    def price(mapping):
        chip = sim.Accelerator(np.zeros((24, 20)), code="none", crossbar={"mapping": mapping})
        return sim.price(chip, np.ones(24), pipeline=pipeline)

    column, digital = price("offset_column"), price("offset")
    assert column.parts["array"] == pytest.approx(digital.parts["array"] * 21 / 20)
    assert column.parts["offset"] == pytest.approx(digital.parts["array"])
    assert column.parts["adc"] == digital.parts["adc"]
    assert column.area_parts["array"] == pytest.approx(digital.area_parts["array"] * 21 / 20)
    assert column.area_parts["offset"] > 0
    assert (column.energy_cost, column.area_cost) == pytest.approx((0, 0), abs=1e-12)


@pytest.mark.parametrize("verify", [False, True])
def test_correcting_it_costs_as_much_as_recomputing_every_output(verify):
    def energy(**place):
        chip = chip_with(decoder={"verify": verify})
        chip.inject(3, kind="short", **place)
        return sim.price(chip, np.full(24, 0.9)).parts["correction"]

    assert energy(offset_column=0) == pytest.approx(20 * energy(column=5))


@pytest.mark.parametrize(
    "hardware", [{"levels": 16}, {"levels": 4, "weight_slices": {"count": 4, "bits": 2}}], ids=str
)
def test_the_rounding_of_the_offset_column_is_undone(hardware):
    digital = sim.Accelerator(WEIGHTS, code="none", crossbar=hardware | {"mapping": "offset"})
    chip = chip_with(hardware, code="none")
    for batch in (INPUTS, INPUTS[0]):
        assert chip.read(batch).values == pytest.approx(digital.read(batch).values)


def test_undoing_that_rounding_is_charged():
    even, odd = (sim.price(chip_with({"levels": count}), INPUTS[:8]) for count in (16, 17))
    assert even.parts["offset"] > odd.parts["offset"]


def test_scans_and_writes_allow_for_that_rounding():
    chip = chip_with({"levels": 4}, scrub={"reads": 4, "reference": "weights"})
    healthy = chip.read(INPUTS).values
    assert not chip.scrub()
    chip.refresh()
    assert chip.read(INPUTS).values == pytest.approx(healthy)


def test_ideal_devices_get_no_baseline():
    assert chip_with({}).tiles[0].calibration.baseline is None
    assert chip_with().tiles[0].calibration.baseline
