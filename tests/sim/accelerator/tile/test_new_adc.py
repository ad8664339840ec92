"""A new kind of ADC takes one class and one entry in `ADCS`."""

from dataclasses import dataclass

import numpy as np
import pytest

import ecc
import sim
from crossbar import Adc
from crossbar.array.row_access import RowAccess
from crossbar.periphery.adcs import ADCS

WEIGHTS = np.random.default_rng(0).standard_normal((16, 14))
INPUTS = np.random.default_rng(1).random((4000, 16))


@dataclass(frozen=True)
class MissingCodes(Adc):
    """Gives only every eighth code, so that its error is eight times what its step suggests."""

    def convert(self, outputs):
        return Adc(self.bits - 3, self.full_scale).convert(outputs)

    @property
    def error_bound(self):
        return 4 * self.step

    @property
    def error_variance(self):
        return (8 * self.step) ** 2 / 12


@pytest.fixture
def listed(monkeypatch):
    def make(settings):
        return MissingCodes(11) if settings.adc_bits == 11 else None

    monkeypatch.setitem(ADCS, "missing_codes", make)


def calibrated(bits, **sections):
    hardware = {"adc_bits": bits, "columns": 10, "read_noise": 0.001}
    chip = sim.Accelerator(WEIGHTS, crossbar=hardware, **sections)
    chip.calibrate(INPUTS)
    return chip


@pytest.mark.parametrize("thresholds", ["tight", "statistical"])
def test_a_chip_reads_and_sets_its_thresholds_by_it(listed, thresholds):
    """The chip must be the one that has an ordinary ADC of three bits fewer."""
    new, same = (calibrated(bits, decoder={"thresholds": thresholds}) for bits in (11, 8))
    assert type(same.tiles[0].array.adc) is Adc
    assert new.tiles[0].bound().delta == pytest.approx(same.tiles[0].bound().delta)
    assert new.tiles[0].budget.variance_terms == pytest.approx(same.tiles[0].budget.variance_terms)
    for inputs in (INPUTS, INPUTS[:1]):  # A single input goes through a bank of tiles.
        readout = new.read(inputs)
        assert readout.values == pytest.approx(same.read(inputs).values)
        assert (readout.verdicts == ecc.CLEAN).mean() > 0.99


def test_test_reads_and_a_resumed_chip_use_it(listed):
    chip = calibrated(11)
    resumed = sim.Accelerator(WEIGHTS, crossbar=chip.hardware)
    resumed.resume(chip.history())
    assert np.array_equal(resumed.read(INPUTS).values, chip.read(INPUTS).values)
    array = chip.tiles[0].array
    access = RowAccess(array, reads=1)
    errors = access.read(np.arange(16)) - array.matrix()
    assert errors.var() == pytest.approx(access.variance().mean(), rel=0.3)
    assert errors.std() > access.reader.adc.step


def test_the_uniform_adc_states_its_error_rightly(rng):
    adc = Adc(6, 3.0)
    exact = rng.uniform(-2.5, 2.5, (20_000, 1))
    converted = exact.copy()
    adc.convert(converted)
    assert np.abs(converted - exact).max() == pytest.approx(adc.error_bound, rel=1e-3)
    assert np.mean((converted - exact) ** 2) == pytest.approx(adc.error_variance, rel=0.03)
