"""A natural slip gets a message or a warning that says what to write."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pydantic
import pytest
import torch
from support import REALISTIC, point

import crossbar
import sim
from sim.report.numbers import percent

WEIGHTS = np.random.default_rng(0).standard_normal((32, 24))
INPUTS = np.random.default_rng(1).random((3000, 32))
STUCK = {"kind": "stuck_on", "rate": 0.01}
SMALL = {
    "experiment": "fault_injection",
    "weights": {"random": {"rows": 32, "columns": 24}},
    "crossbar": REALISTIC,
    "faults": STUCK,
    "calibration": {"reads": 500},
    "budget": {"chips": 3, "reads": 100},
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def warned(act):
    with warnings.catch_warnings(record=True, action="always") as caught:
        act()
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    "make",
    [
        lambda section: sim.Accelerator(WEIGHTS, crossbar=section),
        lambda section: sim.nn.convert(torch.nn.Linear(2, 2), crossbar=section),
        lambda section: sim.nn.training(torch.nn.Linear(2, 2), crossbar=section).__enter__(),
        lambda section: crossbar.Crossbar(np.eye(2), section),
        lambda section: crossbar.CrossbarConfig(**section),
    ],
)
def test_python_gets_the_help_of_yaml_in_the_released_exception(make):
    with pytest.raises(pydantic.ValidationError, match="Did you mean 'adc_bits'") as caught:
        make({"adc_bit": 8})
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert "pydantic" not in f"{error} {error!r}"
        assert [(e["type"], e["loc"]) for e in error.errors()] == [
            ("extra_forbidden", ("adc_bit",))
        ]
    assert caught.value.__suppress_context__


def test_every_other_section_gets_it_too():
    chip = sim.Accelerator(WEIGHTS)
    for act, message in (
        (lambda: chip.inject_faults({"kind": "shrt", "count": 1}), r"^faults\.kind: .*'short'"),
        (lambda: sim.price(chip, INPUTS, pipeline={"presett": "isaac"}), "Did you mean 'preset'"),
        (lambda: sim.Accelerator(WEIGHTS, decoder={"adc_bits": 8}), r"`crossbar\.adc_bits`"),
        (lambda: sim.Accelerator(WEIGHTS, scrub=True), r"`scrub: \{\}`"),
    ):
        with pytest.raises(pydantic.ValidationError, match=message):
            act()
    with pytest.raises(TypeError, match=r'goes in crossbar=\{"adc_bits"'):
        sim.Accelerator(WEIGHTS, adc_bits=8)


@pytest.mark.parametrize(
    ("slip", "message", "mended"),
    [
        ({"faults": STUCK | {"rate": "0.5%"}}, "write 0.005", {"faults": STUCK | {"rate": 0.005}}),
        ({"crossbar": {"variation": 2}}, "write 0.02", {"crossbar": {"variation": 0.02}}),
        ({"pipeline": {"node_nm": 28}}, "45, 32, 20", {"pipeline": {"node_nm": 32}}),
        ({"repair": True}, "`repair: {}`", {"repair": {}}),
        ({"repair": "off"}, "`repair: null`", {"repair": None}),
        ({"adc_bits": 8}, "`crossbar.adc_bits`", {"crossbar": {"adc_bits": 8}}),
        ({"crossbar.adc_bits": 8}, "`crossbar: {adc_bits: …}`", {"crossbar": {"adc_bits": 8}}),
        ({"crossbar": {"g_max_us": "80 uS"}}, "with no unit", {"crossbar": {"g_max_us": 80}}),
    ],
)
def test_a_refusal_says_what_to_write(slip, message, mended):
    with pytest.raises(sim.InputError) as caught:
        point(**SMALL | slip)
    assert message in str(caught.value)
    assert point(**SMALL | mended).units == 3


@pytest.mark.parametrize(
    ("sections", "question"),
    [
        ({"crossbar": {"g_min_us": 1e-6, "g_max_us": 1e-4}}, "`crossbar.g_max_us` .* in µS"),
        ({"faults": {"kind": "stuck_at", "count": 1, "conductance_us": 9e-4}}, "in µS"),
        ({"faults": STUCK | {"rate": 0.5}}, "`faults.rate` .* percentage"),
        ({"crossbar": {"read_noise": 1}}, "percentage"),
    ],
)
def test_a_value_in_another_unit_is_questioned(sections, question):
    with pytest.warns(sim.ChipWarning, match=question):
        sim.Accelerator(WEIGHTS, **sections)
    with pytest.warns(sim.ChipWarning, match=question):
        sim.run(SMALL | sections, "out", workers=1)


def test_so_is_one_in_the_price_or_in_one_fault_but_no_ordinary_one():
    chip = sim.Accelerator(WEIGHTS)
    for key, value in (("read_ns", 1e-7), ("adc_pj", 2e-12), ("clock_ghz", 1200)):
        assert key in warned(lambda k=key, v=value: sim.price(chip, INPUTS, pipeline={k: v}))
    assert "in µS" in warned(lambda: chip.inject(1, 1, "stuck_at", conductance_us=9e-4))
    faults = [
        {"kind": "transient", "rate": 1},
        {"kind": "stuck_at", "count": 1, "conductance_us": 0},
    ]
    hardware = {"g_min_us": 0.001, "g_max_us": 1}
    assert not warned(lambda: sim.Accelerator(WEIGHTS, crossbar=hardware, faults=faults))


def test_a_calibration_that_takes_faults_in_says_so_and_its_advice_works():
    def found(chip, **reference):
        return len(chip.diagnose(INPUTS, **reference))

    chip = sim.Accelerator(WEIGHTS, crossbar=REALISTIC, faults=STUCK)
    for act in (lambda: chip.calibrate(INPUTS), lambda: found(chip)):
        assert "took in the faults" in warned(act)
    healthy = sim.Accelerator(WEIGHTS, crossbar=REALISTIC)
    assert not warned(lambda: healthy.calibrate(INPUTS))
    healthy.inject_faults(STUCK)
    assert not warned(lambda: (found(healthy), found(chip, reference="weights")))
    assert min(found(healthy), found(chip, reference="weights")) > len(chip.injected) / 2


def test_a_section_with_nothing_after_it_is_questioned_and_null_is_not():
    def run(text):
        Path("c.yaml").write_text(f"experiment: fault_injection\nbudget: {{chips: 1}}\n{text}\n")
        return warned(lambda: sim.run("c.yaml", "out", workers=1))

    assert "c.yaml:3: nothing follows repair" in run("repair:")
    assert "`repair: {}`" in run("cases:\n  - repair:")
    assert not run("repair: null")
    assert not warned(lambda: sim.run("out/resolved.yaml", "out", workers=1))


def test_none_is_the_default_code_and_the_docstring_warns_of_it():
    assert sim.Accelerator(WEIGHTS, code=None).tiles[0].code.name == "construction1"
    assert 'code="none"' in sim.Accelerator.__doc__


def test_a_sweep_with_no_outlier_says_that_first():
    config = {"experiment": "threshold_sweep", "budget": {"trials": 100}}
    results = sim.run(config | {"sweep": {"decoder.ratio": [5, 900]}}, "out", workers=1)
    first = results.story().findings[0]
    assert first.startswith("No outlier was injected")
    assert "`outlier.ratio`" in first


def test_a_code_that_does_not_help_is_told_with_advice_that_runs():
    config = SMALL | {"sweep": {"code.family": ["none", "construction1"]}}
    first = sim.run(config, "out", workers=1).story().findings[0]
    assert first.startswith("The code alone does not help here")
    assert "`repair: {reference: weights}`" in first
    for row in sim.run(config | {"repair": {"reference": "weights"}}, "out", workers=1):
        assert row["error_repaired"] < row["error_unprotected"] / 2


def test_two_thresholds_share_a_plot_in_which_nothing_passes_for_an_event():
    sweep = {"outlier.ratio": [0, 600, 700, 1500], "decoder.thresholds": ["paper", "tight"]}
    config = {"experiment": "threshold_sweep", "budget": {"trials": 100}, "sweep": sweep}
    plots = sim.run(config, "out", workers=1).story().plots
    (leading,) = (plot.figure for plot in plots if plot.leads)
    assert leading.axes[0].get_legend_handles_labels()[1] == [
        "the paper's thresholds",
        "tight thresholds",
    ]
    for axes in (axes for plot in plots for axes in plot.figure.axes):
        for line in axes.lines:
            x = list(line.get_xdata())
            assert not ("violations" in line.get_label() and x)
            assert 0 not in x or len(x) == 1


@pytest.mark.parametrize("method", ["digital", "partner", "rewrite"])
def test_the_picture_marks_what_was_mended(method):
    def marked():
        return {line.get_label(): len(line.get_xdata()) for line in chip.plot().axes[0].lines}

    chip = sim.Accelerator(WEIGHTS, crossbar=REALISTIC, scrub={})
    chip.calibrate(INPUTS)
    for row, column in np.argwhere(np.abs(WEIGHTS) < 0.5)[::60]:
        chip.inject(row, column, "stuck_on")
    assert marked() == {"faulty": len(chip.injected)}
    chip.repair(chip.scrub(), method)
    assert marked() == {"mended": len(chip.injected)}


@pytest.mark.slow
def test_a_repair_that_succeeds_is_not_said_to_be_beyond_the_code():
    config = {
        "experiment": "network",
        "decoder": {"thresholds": "statistical"},
        "crossbar": {"device": "rram_milo", "scale": "column", "adc_bits": 8, "spares": 9},
        "repair": {"reads": 2048, "rounds": 3},
        "budget": {"chips": 1},
        "cases": [{"faults": {"kind": "short", "rate": 3e-4}}, {"faults": STUCK | {"rate": 0.15}}],
    }
    with warnings.catch_warnings(action="ignore"):
        mended, beyond = (results := sim.run(config, "out", workers=1)).points
    assert mended.row["repaired_accuracy"] > 0.97 > 0.8 > beyond.row["repaired_accuracy"]
    mended.tally.advice |= beyond.tally.advice  # As if one diagnosis of one layer had feared that.
    (warning,) = (text for text in results.advice if "beyond the code" in text)
    assert "stuck-on" in warning
    assert "short" not in warning


def test_a_tiny_share_is_told_in_words():
    assert (percent(9.4e-7), percent(1.2e-5)) == ("below 0.001%", "0.0012%")


@pytest.mark.slow
def test_a_recommendation_agrees_with_itself():
    goal = {"families": ["construction1"], "extra_columns": 0.2, "false_alarm": None}
    config = {key: value for key, value in SMALL.items() if key != "experiment"}
    advice = sim.recommend(config | {"recommend": goal, "repair": None}, "out", workers=1)
    assert len(advice.candidates) > 1
    assert len({row["error_unprotected"] for row in advice.candidates}) == 1


@pytest.fixture
def measured_map():
    """In siemens, with rows that differ far more than the columns do."""
    rng = np.random.default_rng(0)
    conductances = rng.uniform(100, 400, (25, 1)) + rng.normal(0, 5, (25, 25))
    np.savetxt("map.txt", conductances * 1e-6)
    np.savetxt("in us.txt", conductances)
    return conductances


def test_a_whole_map_is_the_state_of_a_chip(measured_map):
    def chip(**keys):
        faults = {"kind": "stuck_at", "measured": {"file": "map.txt", "unit_us": 1e6} | keys}
        hardware = {"g_min_us": 100, "g_max_us": 400}
        return sim.Accelerator(np.ones((25, 12)), code="none", crossbar=hardware, faults=faults)

    for keys in ({}, {"above_us": 0}):
        with pytest.raises(ValueError, match=r"`measured\.whole: true`"):
            chip(**keys)
    pairs = (measured_map[:, :24:2] - measured_map[:, 1:24:2]) / 300
    assert np.allclose(chip(whole=True).read(np.eye(25)).values, pairs)
    with pytest.warns(sim.ChipWarning, match="outside the range"):
        chip(whole=True, unit_us=1e9)
    with pytest.raises(ValueError, match="fit µS: set `unit_us: 1`"):
        chip(file="in us.txt", above_us=300)
    with pytest.raises(ValueError, match="fit siemens: set `unit_us: 1e6`"):
        chip(unit_us=1, above_us=300)


@pytest.mark.usefixtures("measured_map")
def test_a_map_is_not_taken_for_a_list_of_cells():
    cells = {"file": "map.txt", "unit_us": 1e6}
    with pytest.raises(ValueError, match=r"which columns.*`whole: true`"):
        sim.Accelerator(WEIGHTS, crossbar={"device": "measured", "measured": cells})
    in_siemens = {"file": "map.txt", "target": 0, "read": 1}
    with pytest.warns(sim.ChipWarning, match="`unit_us: 1e6`"):
        sim.Accelerator(WEIGHTS, crossbar={"device": "measured", "measured": in_siemens})
