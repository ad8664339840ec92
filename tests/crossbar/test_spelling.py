"""A slip gets its suggestion, and an unrelated word gets the choices."""

import pytest

import sim
from crossbar.problems import suggestion
from sim.accelerator.settings.sections import HardwareConfig

KEYS = list(HardwareConfig.model_fields)


def slips_of(key):
    for at in range(len(key)):
        yield key[:at] + key[at + 1 :]
        yield key[:at] + key[at] + key[at:]
        yield key[:at] + "q" + key[at + 1 :]
        yield key[:at] + key[at : at + 2][::-1] + key[at + 2 :]


@pytest.mark.parametrize("key", ["rows", "ageing", "read_noise", "drift_s", "programming"])
def test_every_single_slip_gets_its_key(key):
    assert {suggestion(slip, KEYS) for slip in slips_of(key)} == {f"Did you mean {key!r}?"}


@pytest.mark.parametrize(
    ("word", "key"),
    [
        ("aging", "ageing"),
        ("ADC-Bits", "adc_bits"),
        ("readNoise", "read_noise"),
        ("bits_adc", "adc_bits"),
        ("cols", "columns"),
        ("num_rows", "rows"),
        ("g_max", "g_max_us"),
        ("drift", "drift_s"),
        ("headroom", "adc_headroom"),
        ("variance", "variation"),
        ("porgraming", "programming"),
    ],
)
def test_another_form_of_a_key_gets_that_key(word, key):
    assert suggestion(word, KEYS) == f"Did you mean {key!r}?"


@pytest.mark.parametrize(
    "word",
    [
        *("sampling", "timing", "encoding", "temperature", "voltage", "size", "resistance"),
        *("retention", "precision", "write_noise", "stride", "tiles", "yield", "x", "_"),
    ],
)
def test_an_unrelated_word_gets_the_choices(word):
    assert suggestion(word, KEYS).startswith("Choose from: ")


def test_an_unknown_key_of_a_config_gets_no_far_fetched_suggestion():
    for attempt in (
        lambda: sim.run({"experiment": "throughput", "crossbar": {"encoding": "offset"}}),
        lambda: sim.recommend({"workload": {"years": 1}}),
    ):
        with pytest.raises(sim.InputError, match=r"unknown key\. Choose from"):
            attempt()
