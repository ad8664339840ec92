"""Parity from weights that were read back, through the chip's own noise and ADC."""

import numpy as np
import pytest
from support import REALISTIC, rms

import sim
from crossbar import Crossbar
from sim.accelerator.snapshot import restored, snapshot

MATRIX = np.random.default_rng(0).uniform(-0.9, 0.9, (32, 20))


@pytest.mark.parametrize(
    ("hardware", "reads", "sigma"),
    [
        ({"adc_bits": 3}, 1, 0.5 / 12**0.5),
        ({"noise": {"delta": 0.3}}, 1, 0.3 / 3**0.5),
        # The amplitudes run from 1 to 0.6, and their mean square is 0.66.
        ({"noise": {"delta": 0.3}}, 64, 0.3 / (3 * 64 * 0.66) ** 0.5),
        ({"read_noise": 0.05, "adc_bits": 10, "dac_bits": 1}, 16, 0.05 * 2**0.5 / 4),
    ],
)
def test_a_weight_is_read_as_well_as_the_noise_and_the_adc_allow(hardware, reads, sigma):
    array = Crossbar(MATRIX, {"variation": 0.05} | hardware)
    read = array.read_back(20, reads)
    assert rms(read - array.matrix()) == pytest.approx(sigma, rel=0.1)
    assert array.static_error(read).sigma == pytest.approx(sigma, rel=0.05)


def test_more_reads_do_not_see_through_a_coarse_adc():
    array = Crossbar(MATRIX / 10, {"adc_bits": 3})
    assert not array.read_back(20, 500).any()


@pytest.mark.parametrize("programming", ["compensated", "placed"])
@pytest.mark.parametrize("wires", [{}, {"row_ohm": 0.5, "compensation": "program"}], ids=str)
def test_it_works_with_the_faults_that_a_chip_is_born_with(programming, wires, rng):
    def made(read_back, faults):
        hardware = {"programming": programming, "parity_read_back": read_back, "wires": wires}
        return sim.Accelerator(
            MATRIX,
            decoder={"thresholds": "statistical"},
            crossbar=REALISTIC | hardware | {"variation": 0.05, "adc_bits": 10, "spares": 1},
            faults=faults,
        )

    born = [{"kind": "stuck_on", "rate": 0.02}, {"kind": "short", "count": 2}]
    born = [each | {"born": True} for each in born]
    inputs, syndromes, errors = rng.standard_normal((1000, 32)), [], []
    for read_back in (None, 64):
        chip, words = made(read_back, born), []
        chip.calibrate(inputs, baseline=False)
        readout = chip.read(inputs, observer=lambda *at, to=words: to.append(at[2].words.copy()))
        syndromes.append(rms(words[0] @ chip.tiles[0].code.H.T))
        errors.append(rms(readout.values - inputs @ MATRIX))
    assert syndromes[1] < 0.7 * syndromes[0]  # The parity's own variation stays.
    assert errors[1] < 1.1 * errors[0]
    assert (readout.verdicts >= 0).mean() < 0.005
    again = restored(snapshot(chip), MATRIX, made(64, None))
    assert np.array_equal(again.read(inputs).values, chip.read(inputs).values)
    chip.inject(3, 7, "short")
    assert chip.read(np.full(32, 0.3)).verdicts == [7]


def test_plain_programming_hides_born_faults_in_what_is_read_back_and_says_so():
    born = {"kind": "stuck_on", "count": 3, "born": True}
    with pytest.warns(sim.ChipWarning, match="no diagnosis can find those"):
        sim.Accelerator(MATRIX, crossbar={"parity_read_back": 4}, faults=born)
