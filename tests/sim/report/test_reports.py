"""A sentence is printed only where the intervals support it, and a page reads in plain words."""

import json
import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import ecc
import sim
from sim.experiments.fault_injection import FaultInjection
from sim.experiments.network import Network
from sim.recommendation import why_not
from sim.report import rendering, wording
from sim.report.content import Story
from sim.report.numbers import change, with_interval
from sim.report.page import Section, write_page
from sim.report.sentences import Sentence
from sim.report.sweep_view import Result, merged

CHIP = {
    "experiment": "fault_injection",
    "weights": {"random": {"rows": 12, "columns": 10}},
    "crossbar": {"variation": 0.02, "adc_bits": 10},
    "calibration": {"reads": 100},
    "faults": {"kind": "short", "count": 1},
    "budget": {"chips": 4, "reads": 50},
}
NOT_SILENT = {"silent_rate": 0, "unprotected_silent_rate": 0}
NETWORK = {
    "experiment": "network",
    "calibration": {"reads": 200},
    "faults": {"kind": "short", "count": 1},
    "budget": {"chips": 2},
}


def run(config, folder):
    """Its figures are drawn only as SVG, which is all that the page shows."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rendering, "FORMATS", {"svg": rendering.FORMATS["svg"]})
        return sim.run(config, folder, workers=1)


@pytest.fixture(scope="module")
def chip(tmp_path_factory):
    return run(CHIP, tmp_path_factory.mktemp("chip"))


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return run(NETWORK, tmp_path_factory.mktemp("network"))


def figures(**estimates):
    ends = ("", "_low", "_high")
    return {name + end: v for name, e in estimates.items() for end, v in zip(ends, e, strict=True)}


def with_change(error, before):
    """An error's columns, and those of its change from an error that is known exactly."""
    ends = [None if end is None else end - before for end in error]
    return figures(error_corrected=error, error_corrected_change=ends)


def told(results, **changes):
    (point,) = results.points
    story = results.experiment.story([replace(point, row=point.row | changes)])
    return " ".join(story.findings + story.limits + story.tables[0].cells[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "supported", "unsupported"),
    [
        (
            "The code lowers",
            with_change((1, 0.5, 2), 5),
            figures(error_corrected=(1, 0.5, 6), error_corrected_change=(-4, -9, 1)),
        ),
        (
            "The code lowers",
            figures(error_corrected=(1, 0.5, 2), error_corrected_change=(-4, None, None)),
            with_change((1, None, None), 5),
        ),
        (
            "as accurate as a healthy one",
            with_change((1, 0.9, 1.1), 5) | {"error_healthy_bare": 1},
            with_change((1, 0.9, 2), 5) | {"error_healthy_bare": 1},
        ),
        (
            " located energy",
            {"faulty_columns": 0.1} | NOT_SILENT,
            {"faulty_columns": 0.92} | NOT_SILENT,
        ),
        ("any guess would", {"faulty_columns": 0.92}, {"faulty_columns": 0.1}),
        (
            "Single reads do not mend",
            figures(located_share=(0.2, 0.1, 0.3)),
            figures(located_share=(0.2, 0.1, 0.7)),
        ),
        ("No fault was drawn", {"no_interval": "no fault was drawn"}, {"no_interval": None}),
    ],
)
def test_a_sentence_on_chips(chip, words, supported, unsupported):
    usual = figures(error_unprotected=(5, 4, 6))
    assert words in told(chip, **usual | supported)
    assert words not in told(chip, **usual | unsupported)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "supported", "unsupported"),
    [
        (
            "hardly move",
            figures(faulty_accuracy=(0.98, 0.978, 0.982)),
            figures(faulty_accuracy=(0.98, 0.7, 0.99)),
        ),
        (
            "hardly move",
            figures(faulty_accuracy=(0.98, 0.978, 0.982)),
            figures(faulty_accuracy=(0.98, 0.978, 0.982)) | {"faults_per_chip": 0},
        ),
        ("loss won back", {}, figures(healthy_accuracy_change=(0.18, -0.01, 0.4))),
        ("loss won back", {}, figures(corrected_won_back=(0.2, None, None))),
        ("wins back at most", {}, figures(corrected_won_back=(0.2, 0.1, 0.6))),
    ],
)
def test_a_sentence_on_a_network(network, words, supported, unsupported):
    usual = figures(
        healthy_accuracy=(0.98, 0.97, 0.99),
        faulty_accuracy=(0.8, 0.7, 0.9),
        healthy_accuracy_change=(0.18, 0.1, 0.3),
        corrected_won_back=(0.2, 0.1, 0.3),
    )
    assert words in told(network, **usual | supported)
    assert words not in told(network, **usual | unsupported)


def test_a_sentence_of_a_recommendation(chip):
    row = chip[0] | figures(error_healthy=(1, 0.99, 1.01))
    question = chip.points[0].config
    for high, is_said in ((1.05, True), (3, False)):
        verdict = why_not.verdict(question, row | figures(error_unprotected=(1.02, 1, high)))
        assert ("hardly matter" in verdict) == is_said
    assert "cannot tell" in why_not.verdict(question, row | {"no_interval": "no fault was drawn"})


@pytest.mark.slow
def test_ways_of_protection_are_ranked_by_intervals_and_against_one_healthy_chip(tmp_path):
    results = run(CHIP | {"sweep": {"code": ["construction1", "none"]}}, tmp_path)

    def story(with_code):
        coded, bare = results.points
        faulty = figures(error_unprotected=(8, 7, 9), error_corrected=(8, 7, 9))
        rows = faulty | with_change(with_code, 8), faulty
        return results.experiment.story(
            [
                replace(coded, row=coded.row | rows[0] | {"error_healthy_bare": 2}),
                replace(bare, row=bare.row | rows[1] | {"error_healthy_bare": 1}),
            ]
        )

    clear = story((2, 1, 3))
    assert clear.findings[0].startswith(
        "The code lowers the error from 8.00 to 2.00 times a healthy chip's."
    )
    table = clear.tables[0]
    price = dict(zip(zip(table.groups, table.cells[0], strict=True), table.cells[2], strict=True))
    assert price["on a bare array", "energy"] == f"+{results[0]['energy_cost']:.0%}"
    assert price["on HERMES", "area"] == change(results[0]["area_cost_on_hermes"])
    (axes,) = (plot.figure.axes[0] for plot in clear.plots if plot.leads)
    assert [line.get_xydata().tolist() for line in axes.lines[:4:2]] == [
        [[0, 8]],
        [[100 * results[0]["energy_cost"], 2]],
    ]
    assert [cells[:2] for cells in clear.tables[0].cells[1:]] == [
        ["none", "8.00"],
        ["code", "2.00"],
    ]
    assert "does not help here" in story((12, 11, 13)).findings[0]
    for unsupported in [(6, 5, 8.5), (2, None, None)]:
        assert "too few to be sure" in story(unsupported).findings[0]


@pytest.mark.slow
def test_the_verdict_names_the_least_error_from_its_own_faults_and_says_what_the_code_did(tmp_path):
    results = run(CHIP | {"cases": [{}, {"code": "none", "crossbar.copies": 3}]}, tmp_path)

    def story(with_code, with_copies):
        rows = (
            figures(error_unprotected=(8, 7, 9)) | with_change(with_code, 8),
            figures(error_unprotected=(6, 5, 7)) | with_change(with_copies, 6),
        )
        unit = {"error_healthy_bare": 1}
        points = zip(results.points, rows, strict=True)
        return results.experiment.story([replace(p, row=p.row | row | unit) for p, row in points])

    overlapping = story((1, 0.5, 4.5), (4, 3, 4.9))
    assert "The code lowers the error from 8.00 to 1.00" in overlapping.findings[0]
    assert "give the faults by `rate`" in overlapping.tables[0].caption
    beaten = story((7.5, 7, 8), (2, 1.9, 2.1)).findings
    assert beaten[0].startswith("Using 3 copies, voted, lowers the error from 6.00 to 2.00")
    assert "the code" in " ".join(beaten).lower()


def test_rare_faults_get_the_reason_and_the_cure(tmp_path):
    rare = {"faults": {"kind": "short", "rate": 5e-4}, "budget": {"chips": 20}}
    results = run(CHIP | rare, tmp_path)
    assert results[0]["error_corrected_low"] is None
    assert "<code>sampling: stratified</code>" in results.report.read_text("utf-8")


def by_adc_bits(*bits):
    config = FaultInjection(experiment="fault_injection")
    return [Result(config, {"crossbar.adc_bits": each}, None, {"x": each}) for each in bits]


def test_limits_that_differ_only_in_figures_become_one():
    def sentences(point):
        x = point.row["x"]
        values = {"words": 1000, "failed": x**3, "share": x / 10, "basis": "proven"}
        yield Sentence("Of {words:,} words, {failed:,} failed: {share:percent}, {basis}.", values)
        if x == 8:
            yield "Odd."

    assert merged(by_adc_bits(10, 6, 8), sentences) == [
        "Of 1,000 words, 216 to 1,000 failed: 60.0% to 100.0%, proven.",
        "With an ADC of 8 bits, odd.",
    ]


@pytest.mark.parametrize("wrap", [str, lambda text: Sentence("{text}", {"text": text})])
def test_digits_and_braces_in_text_are_no_figures(wrap):
    assert merged(by_adc_bits(6, 8), lambda p: [wrap(f"Try {{}} on layer {p.row['x']}.")]) == [
        "With an ADC of 6 bits, try {} on layer 6.",
        "With an ADC of 8 bits, try {} on layer 8.",
    ]


@pytest.mark.parametrize(
    ("key", "value", "label", "phrase"),
    [
        ("crossbar.device", "pcm", "device", "PCM devices"),  # Its field overrides another.
        ("code", "none", "code", "no code"),
        ("faults.1.rate", 0.5, "fault rate (section 2)", "a fault rate of 0.5 (section 2)"),
        ("faults", {"kind": "short", "count": 2}, "faults", "shorts, a fault count of 2"),
        ("crossbar.wires.row_ohm", 2, "wires row (Ω)", "wires row 2 Ω"),  # It declares no name.
    ],
)
def test_a_setting_goes_by_the_name_that_its_field_declares(key, value, label, phrase):
    assert wording.axis_label(FaultInjection, key) == label
    assert wording.phrase(FaultInjection, key, value) == phrase


@pytest.mark.parametrize(
    ("key", "value", "phrase"),
    [
        ("by_layer", {"0": {"code": "none"}}, "no code in layer 0"),
        ("by_layer.head", {"code": "none"}, "no code in layer head"),
        ("by_layer.h.0.mlp.crossbar.adc_bits", 6, "an ADC of 6 bits in layer h.0.mlp"),
    ],
)
def test_a_setting_of_one_layer_names_that_layer(key, value, phrase):
    assert wording.phrase(Network, key, value) == phrase


@pytest.mark.slow
def test_a_protection_has_one_colour_in_all_plots_and_rare_transients_are_said_to_be_forced(
    tmp_path,
):
    cases = [{}, {"decoder.correction": "none"}, {"code": "none", "crossbar.copies": 3}]
    rare = {"faults": {"kind": "transient", "rate": 1e-9}, "budget": {"chips": 2, "reads": 50}}
    story = run(CHIP | rare | {"cases": cases}, tmp_path).story()
    colours = {
        plot.name: [handle.get_color() for handle in plot.figure.legends[0].legend_handles[:4]]
        for plot in story.plots
        if plot.name in ("price", "tail")
    }
    assert colours["price"] == colours["tail"]
    assert len({*colours["tail"]}) == 4
    said = " ".join(story.findings + story.limits)
    assert "weighted by their rate" in said
    assert "held an outlier" not in said


def test_an_interval_stands_under_its_value_even_if_another_process_worded_it(tmp_path):
    cells = [["a", "b"], [with_interval(figures(x=(2, 1, 3)), "x"), "4 (5 to 6)"]]
    section = pickle.loads(pickle.dumps(Section("", Story(), cells)))
    assert section.table[1][0] == "2 (1 to 3)"
    page = write_page(tmp_path, "", [section]).read_text("utf-8")
    assert ">2 <small>(1 to 3)</small></th><td>4 (5 to 6)</td>" in page


@pytest.mark.slow
@pytest.mark.parametrize("whole", [True, False])
def test_two_rates_that_change_together_make_one_curve(whole, tmp_path):
    def faults(rate):
        return [{"kind": "stuck_on", "rate": rate}, {"kind": "stuck_off", "rate": 2 * rate}]

    cases = [
        {"faults": faults(rate)} if whole else {"faults.0.rate": rate, "faults.1.rate": 2 * rate}
        for rate in (0.02, 0.04, 0.08)
    ]
    results = run(CHIP | {"faults": faults(0), "cases": cases}, tmp_path)
    drawn = results.figures()
    assert list(drawn) == ["01-output-error", "02-outcomes", "03-price", "04-tail", "05-tail"]
    (axes,) = drawn["01-output-error"].axes
    assert axes.lines[0].get_xdata().tolist() == [0.02, 0.04, 0.08]
    assert axes.get_xlabel() == "fault rate (section 1)"


@pytest.mark.slow
def test_a_page_has_no_key_as_prose_and_its_figures_are_fit_for_a_journal(tmp_path):
    sweep = {"faults.kind": ["short", "stuck_on"], "crossbar.wires.row_ohm": [0, 1]}
    results = sim.run(CHIP | {"sweep": sweep}, tmp_path, workers=1)
    page = results.report.read_text("utf-8")
    prose = re.sub(r"<(style|code|pre)>.*?</\1>|<[^>]+>", " ", page, flags=re.S)
    assert set(re.findall(r"\b[a-z]+[._][a-z_]+", prose)) <= {"results.csv"}
    assert "<dt>Δ</dt>" in page
    assert "<small>(" in page
    for name, figure in results.figures().items():
        assert not any(axes.patches for axes in figure.axes if axes.get_yscale() == "log")
        assert imread(tmp_path / "figures" / f"{name}.png").shape[1] == 3.5 * 300
        content = (tmp_path / "figures" / f"{name}.pdf").read_bytes()
        assert b"/FontFile2" in content
        assert b"/Type3" not in content


def test_objects_print_a_short_summary(chip):
    assert "share located" in repr(chip)
    assert {type(cell) for row in chip.table() for cell in row} == {str}
    assert chip._repr_html_().count("<tr>") == 2
    found = sim.Diagnosis()
    found.unexplained_rows = [3, 4]
    assert repr(found) == "Diagnosis: 0 cells named, 2 in unexplained_rows"
    assert "3×3 weights on 1 tile" in repr(sim.Accelerator(np.eye(3)))
    assert "Δ = 739.6, proven" in repr(ecc.D1Decoder(ecc.construction1(129), thresholds="tight"))


@pytest.mark.slow
@pytest.mark.usefixtures("svg_only")
def test_the_tutorial_runs(tmp_path, monkeypatch):
    notebook = json.loads(
        (Path(__file__).parents[3] / "examples/tutorial.ipynb").read_text("utf-8")
    )
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert Path("error.pdf").read_bytes().startswith(b"%PDF")
