"""The proven guarantee holds under each error of devices and converters, because δ has it."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.guarantee import ERRORS, outcome_counts
from crossbar import Crossbar
from crossbar.array.data_sheet import DataSheet
from crossbar.devices.mappings import SHIPPED_MAPPINGS
from crossbar.periphery.adcs.errors import AdcErrors
from sim.accelerator.tile.tile import Tile

pytestmark = pytest.mark.slow
WORDS = 4000


@pytest.mark.parametrize("mapping", SHIPPED_MAPPINGS)
@pytest.mark.parametrize("error", ERRORS)
def test_no_word_breaks_the_guarantee_or_leaves_the_model(mapping, error):
    counts = outcome_counts(mapping, error, WORDS)
    assert (counts["violations"], counts["out_of_model"]) == (0, 0)
    assert counts["above_guarantee"] > WORDS / 100


def without_variation(patch):
    static_error = DataSheet.static_error

    def blind(sheet, weights):
        return replace(static_error(sheet, weights), sigma=np.zeros(weights.shape[1]))

    patch.setattr(DataSheet, "static_error", blind)


def without_read_noise(patch):
    patch.setattr(Crossbar, "largest_read_sigmas", property(lambda array: np.zeros(array.columns)))


def without_adc_errors(patch):
    patch.setattr(AdcErrors, "bound", lambda *_: 0.0)


def with_a_baseline_that_takes_the_voltages(patch):
    words = Tile.words

    def blind(tile, outputs, drive, **keywords):
        voltages = np.arcsinh(drive.values * np.sinh(drive.nonlinearity)) / drive.nonlinearity
        return words(tile, outputs, replace(drive, values=voltages), **keywords)

    patch.setattr(Tile, "words", blind)


@pytest.mark.parametrize(
    ("error", "spoil"),
    [
        ("proportional variation", without_variation),
        ("proportional read noise", without_read_noise),
        ("a device's own read noise", without_read_noise),
        ("ADC noise", without_adc_errors),
        ("INL", without_adc_errors),
        ("nonlinearity", with_a_baseline_that_takes_the_voltages),
    ],
)
def test_leaving_an_error_out_is_noticed(error, spoil, monkeypatch):
    spoil(monkeypatch)
    assert outcome_counts("pair", error, WORDS)["out_of_model"] > WORDS / 10
