"""Follow each piece of advice that names a setting, and see the run succeed."""

import ast
import json
import re
import warnings
import zlib
from pathlib import Path

import numpy as np
import pytest
from ruamel.yaml import YAML
from support import point

import sim
from sim.advice import Advice, suggest
from sim.campaign.tally import Tally
from sim.runs.followable import followable

pytestmark = pytest.mark.filterwarnings("ignore::sim.ChipWarning")
SHORT, STUCK = {"kind": "short", "count": 1}, {"kind": "stuck_on", "count": 9}
CHIP = {
    "experiment": "fault_injection",
    "weights": {"random": {"rows": 12, "columns": 10}},
    "crossbar": {"variation": 0.02, "adc_bits": 8},
    "faults": STUCK,
    "calibration": {"reads": 200},
    "budget": {"chips": 2, "reads": 60},
}
TIMED = CHIP | {"experiment": "throughput", "faults": [], "budget": {"reads": 60}}
LIFE = CHIP | {
    "experiment": "lifetime",
    "life": {"years": 0.001, "checkpoints": 1},
    "scrub": {"every_s": 1000},
    "budget": {"chips": 1, "reads": 60},
}
MODEL = {
    "experiment": "network",
    "model": "model.py:build",
    "data": {"file": "data.npz"},
    "metric": "agreement",
    "calibration": {"reads": 200},
    "budget": {"chips": 12},
}
GOAL = {key: value for key, value in CHIP.items() if key != "experiment"} | {
    "recommend": {"families": ["mds"], "extra_columns": 0.5, "false_alarm": 1e-4},
    "repair": None,
}
FAINT = {"kind": "short", "count": 9, "multiple": 1.1}
BORN, CIRCUIT = {"faults.born": True}, {"pipeline.decoder": "circuit"}
DEAR = {"faults": SHORT, "pipeline.operation_pj": 9, "pipeline.multiply_pj": 9}
LOUD = {"faults": SHORT, "crossbar.adc_bits": 12, "crossbar.variation": 0.002}
BY_COPY = {"repair": {"reads": 100, "reference": "weights"}}
#: What a reader would choose where the advice names a setting and leaves its value open.
CHOICES = {
    "budget.chips": 14,
    "crossbar.adc_bits": 12,
    "crossbar.adc_full_scale": 8,
    "crossbar.correction_table": {"cells": 16},
    "crossbar.rows": 6,
    "crossbar.columns": 14,
    "crossbar.spares": 4,
    "crossbar.programming": "placed",
    "crossbar.g_max_us": 100,
    "faults.measured.unit_us": 1,
    "life.looks": 99,
    "limit_s": 30,
    "outlier.ratio": 900,
    "pipeline.decoder_lanes": 8,
    "pipeline.spread_over_reads": 1000,
    "recommend.area_cost": 1000,
    "recommend.energy_cost": 1000,
    "recommend.extra_columns": 3,
    "repair.most_digital_share": 1,
    "repair.reads": 500,
}
#: Words from each piece of advice, with a config that gets it: a base, and the keys that differ.
CASES = {
    "set the scale of the whole layer": (CHIP, {"weights": {"file": "uneven.npy"}}),
    "set the range of their tile's ADC": (
        CHIP,
        {"weights": {"file": "uneven.npy"}, "crossbar.variation": 0},
    ),
    "miss the digits": (
        CHIP,
        {"crossbar.levels": 3, "crossbar.weight_slices": {"count": 2, "bits": 2}},
    ),
    "`crossbar.wires.compensation: program`": (CHIP, {"crossbar.wires.row_ohm": 300}),
    "could not make up for these wires": (
        CHIP,
        {"crossbar.wires": {"column_ohm": 6e3, "compensation": "program"}},
    ),
    "A few large inputs": (
        CHIP,
        {"inputs": {"file": "spiky.npy"}, "calibration.reads": 2000, "crossbar.dac_bits": 2},
    ),
    "Diagnose against a digital copy": (CHIP, {"faults.count": 80, "repair": {"reads": 300}}),
    "The weights that were read back": (CHIP, BORN | {"crossbar.parity_read_back": 2}),
    "takes in the faults that a chip is born with": (CHIP, BORN | {"repair": {"reads": 300}}),
    "spoils sound columns": (
        CHIP,
        {
            "decoder": {"correction": "subtract", "thresholds": "statistical"},
            "crossbar.variation": 0.002,
            "budget.reads": 200,
        },
    ),
    "No chip used any of its": (CHIP, {"crossbar.spares": 9}),
    "is beyond its thresholds": (
        CHIP,
        {"faults": {"kind": "stuck_at", "measured": {"file": "ones.npy", "above_us": 9}}},
    ),
    "Most of the map lies outside": (
        CHIP,
        {"faults": {"kind": "stuck_at", "measured": {"file": "ones.npy", "whole": True}}},
    ),
    "far from what hardware has": (CHIP, {"crossbar.g_min_us": 0, "crossbar.g_max_us": 1e-4}),
    "no room for a digital correction": (CHIP, BY_COPY | {"crossbar.correction_table": {}}),
    "sized after the faults were known": (CHIP, BY_COPY),
    "Healthy outputs pass": (CHIP, {"crossbar.adc_full_scale": 0.5}),
    "The price is an estimate, in which": (CHIP, {}),
    "Set `sampling: stratified`": (CHIP, {"faults": {"kind": "short", "rate": 1e-9}}),
    "Raise `budget.chips`": (
        CHIP,
        {"faults": SHORT, "crossbar": {"spares": 80}, "code": "none", "budget.chips": 12},
    ),
    "only flags a word": (CHIP, {"code.family": "detection"}),
    "Try `crossbar.adc_ranges: column`": (CHIP, {"faults": [], "crossbar.wires.row_ohm": 50}),
    "`repair: {}`": (CHIP, {}),
    "`repair: {reference: weights}`": (CHIP, {"sweep": {"code.family": ["none", "mds"]}}),
    "`decoder.thresholds: statistical`": (CHIP, {"faults": FAINT}),
    "more `crossbar.adc_bits`": (
        CHIP,
        {
            "faults": FAINT,
            "decoder.thresholds": "statistical",
            "crossbar.adc_bits": 4,
        },
    ),
    "`code.family: weight2`": (
        CHIP,
        {
            "faults": FAINT,
            "decoder.thresholds": "statistical",
            "crossbar": {"read_noise": 0.2},
        },
    ),
    "To see their error": (CHIP, DEAR),
    "For the price of a real design": (TIMED, {"crossbar.adc_bits": None}),
    "To fit the parity": (TIMED, {"crossbar.columns": 10}),
    "A digital stage holds": (TIMED, {"pipeline": {"decoder_lanes": 1, "clock_ghz": 0.01}}),
    "`pipeline.wired: true`": (TIMED, CIRCUIT),
    "To save energy": (TIMED, CIRCUIT | {"pipeline.wired": True}),
    "A scan changes the ADC's range": (LIFE, {}),
    "Scans need no parity columns": (LIFE, {}),
    "a law of ageing of its own": (LIFE, {"crossbar.device": "rram_wan"}),
    "only some of the faults": (LIFE, {"life.looks": 2}),
    "dated by the next checkpoint": (LIFE, {"life.looks": 0, "scrub": None}),
    "declared dead": (LIFE, {"repair": {"method": "digital", "most_digital_share": 0}}),
    "Raise `limit_s`": (
        {"experiment": "code_comparison", "code": {"family": "weight2", "n": 30}},
        {"limit_s": 1e-9},
    ),
    "Set `code.basis: lewis`": ({"experiment": "code_comparison"}, {"code.family": "checksum"}),
    "No outlier was injected": ({"experiment": "threshold_sweep"}, {"budget.trials": 9}),
    "No code removes noise": (MODEL, {"crossbar.read_noise": 0.45, "crossbar.adc_bits": 2}),
    "Lacking a spare": (
        MODEL,
        {"faults": SHORT, "crossbar.adc_bits": 8, "repair.reads": 200, "budget.chips": 1},
    ),
    "of the loss. Try `crossbar.programming": (
        MODEL,
        {
            "faults": STUCK | {"count": 30, "born": True},
            "crossbar.variation": 0.01,
            "repair.reads": 200,
        },
    ),
    "more `repair.reads`": (
        MODEL,
        {
            "faults": STUCK | {"count": 30},
            "crossbar.variation": 0.01,
            "repair": {"reads": 1, "reference": "weights"},
        },
    ),
    "raise `recommend.extra_columns`": (GOAL, {"recommend.extra_columns": 0.01}),
    "rules them out": (GOAL, LOUD | {"recommend.energy_cost": 0.01}),
    "The cheapest that would": (GOAL, LOUD | {"recommend.energy_cost": 0.01}),
    "To show so low a rate": (
        GOAL,
        {
            "code": "none",
            "faults": {"kind": "transient", "rate": 0.001},
            "recommend": {"target": {"silent_rate": 1e-15}},
        },
    ),
    "too few to be sure of this": (
        GOAL,
        LOUD | {"faults.multiple": 9, "budget.chips": 1, "seed": 2},
    ),
}
# Text with a setting in it that is no advice on a config: a refusal, a help text or a statement.
NO_ADVICE = (
    *("sim/cli/", "sim/nn/", "sim/circuit/", "sim/files/", "sim/config/", "/settings"),
    *("sim/report/page.py", "sim/advice.py", "network/padding.py", "network/survey.py"),
    *("recommendation/question.py", "network/metrics.py", "sim/paper/", "pipeline/costs.py"),
)
# Text that is only a piece of a sentence above, or that a chip gives in Python alone.
STATEMENTS = (
    *("`crossbar.programming: placed`", "as the column `d1_lewis`"),
    *("`faults.born: true`", "was not refreshed", "Fewer places still worked"),
    "are those of `pipeline.measured`",
    "give the faults by `rate`",
    "`inputs_clipped`",
    "run the `throughput` experiment",
    "is longer than the life",
    "Lower `scrub.false_alarm`",  # It is tested with a life's false alarms.
    *("beyond the DAC's full scale", "`clipped` marks those reads", "`verify` set to"),
    *("raised an alarm under `verify`", "`by_layer` can give", "pass the statistical thresholds"),
    "`inject_faults`",
    "If yours wear out sooner",
    "`crossbar.measured`",
    *("Programming does not look for them", "Programming used none"),
)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("files"), np.random.default_rng(0)
    np.save(folder / "uneven.npy", rng.standard_normal((12, 10)) * np.r_[50, [1] * 9])
    spiky = rng.random((200, 12))
    spiky[0, 0] = 8
    np.save(folder / "spiky.npy", spiky)
    np.save(folder / "ones.npy", np.ones((4, 4)))
    np.savez(
        folder / "data", **{k: rng.standard_normal((300, 8)) for k in ("calibration", "inputs")}
    )
    (folder / "model.py").write_text("import torch\nbuild = lambda: torch.nn.Linear(8, 12)\n")
    return folder


def printed(config, overrides, out):
    if "recommend" in config:
        return sim.recommend(config, out, overrides=overrides, workers=1).findings
    results = sim.run(config, out, overrides=overrides, workers=1)
    story = results.story()
    return [*results.advice, *story.findings, *story.limits]


def ways_to_follow(text):
    """For each alternative in a text, the keys that it names, with their values."""
    for part in re.split(r" or |\. ", text):
        named = [span.partition(": ") for span in re.findall("`([^`]+)`", part)]
        if changes := {
            key: YAML(typ="safe").load(value) if value else CHOICES[key]
            for key, _, value in named
            if value or key in CHOICES
        }:
            yield changes


def followable_if_its_data_match_its_text(messages, points):
    """Each `key: value` that a reader sees must be among the message's changes, and no other."""
    for message in messages:
        seen = re.findall(r"`([a-z_.]+): ([^`]+)`", message)
        kept = [setting for changes in Advice(message).changes for setting in changes.items()]
        assert kept == [(key, YAML(typ="safe").load(value)) for key, value in seen], message
    return followable(messages, points)


@pytest.mark.slow
@pytest.mark.parametrize("words", CASES)
def test_following_the_advice_gives_a_run(words, files, tmp_path, monkeypatch):
    monkeypatch.chdir(files)
    monkeypatch.setattr("sim.runs.running.publish", lambda results: None)
    monkeypatch.setattr("sim.runs.results.followable", followable_if_its_data_match_its_text)
    config, overrides = CASES[words]
    texts = printed(config, overrides, tmp_path)
    text = next((text for text in texts if words in text), None)
    assert text, texts
    ways = list(ways_to_follow(text))
    assert ways, text
    for changes in ways:
        assert printed(config, overrides | changes, tmp_path)


def test_so_does_following_what_a_chip_advises_in_python():
    weights, placed = np.eye(6), {"programming": "placed", "endurance": 1}
    with pytest.warns(sim.ChipWarning, match="appear after programming.*`faults.born: true`"):
        chip = sim.Accelerator(weights, crossbar=placed, faults=STUCK)
    with pytest.warns(sim.ChipWarning, match="was not refreshed.*`crossbar.endurance`"):
        chip.refresh()
    with pytest.warns(sim.ChipWarning, match="Fewer places still worked than `faults.count`"):
        chip.inject_faults(STUCK | {"count": 108})
    with warnings.catch_warnings(action="error"):
        chip = sim.Accelerator(
            weights, crossbar=placed | {"endurance": 9}, faults=STUCK | {"born": True}
        )
        chip.refresh()
        assert len(chip.inject_faults(STUCK)) == 9


def suggestions(statement):
    """The text of each `suggest` in a statement, where its settings are written out in the call."""
    for call in ast.walk(statement):
        if isinstance(call, ast.Call) and ast.unparse(call.func) == "suggest":
            template, *changes = call.args
            settings = [
                f"`{key.value}: {ast.unparse(value).lower()}`".replace("'", "")
                for node in changes
                if isinstance(node, ast.Dict)
                for key, value in zip(node.keys, node.values, strict=True)
            ]
            if settings and isinstance(template, ast.Constant):
                yield template.value.format(*settings)
            else:
                yield from settings


@pytest.mark.slow
def test_no_advice_is_left_out_above():
    root, missing = Path(sim.__file__).parent, []
    for path in root.rglob("*.py"):
        if any(part in path.as_posix() for part in NO_ADVICE):
            continue
        tree = ast.parse(path.read_text(encoding="utf-8"))
        statements = (
            n for n in ast.walk(tree) if isinstance(n, ast.stmt) and not hasattr(n, "body")
        )
        for statement in statements:
            is_docstring = isinstance(statement, ast.Expr) and isinstance(
                statement.value, ast.Constant
            )
            text = "".join(
                n.value
                for n in ast.walk(statement)
                if isinstance(n, ast.Constant) and isinstance(n.value, str)
            )
            text += "".join(suggestions(statement))
            is_known = any(words in text for words in (*CASES, *STATEMENTS))
            is_refusal = isinstance(statement, ast.Raise) or "refuse_unused" in ast.dump(statement)
            # Backticks with nothing between them only quote a name that is filled in.
            if "`" in text.replace("``", "") and not (is_docstring or is_refusal or is_known):
                missing.append(f"{path.name}:{statement.lineno}: {text}")
    assert not missing, "\n".join(missing)


def test_advice_that_the_campaign_would_refuse_is_left_out(tmp_path):
    def first_finding(**sections):
        config = CHIP | {"decoder": {"thresholds": "statistical"}} | sections
        return sim.run(config, tmp_path, overrides=DEAR, workers=1).story().findings

    assert "`code: none`" in " ".join(first_finding())
    assert "`code: none`" not in " ".join(first_finding(search={}))


RETRY = Advice("It flags.", suggest("Set {}.", {"decoder.correction": "retry"}))


def test_a_stored_warning_keeps_its_changes_and_loses_only_the_refused_sentence():
    stored = Tally.decode(Tally(advice={RETRY}).encode()).advice
    every_word = point("fault_injection")
    some_words = point("fault_injection", decoder={"check_every": 2})
    assert followable(stored, [every_word]) == ["It flags. Set `decoder.correction: retry`."]
    assert followable(stored, [every_word, some_words]) == ["It flags."]


def test_a_warning_that_was_stored_as_plain_text_stays_whole():
    content = json.loads(zlib.decompress(Tally(advice={RETRY}).encode()))
    del content["passages"]
    stored = Tally.decode(zlib.compress(json.dumps(content).encode())).advice
    some_words = point("fault_injection", decoder={"check_every": 2})
    assert followable(stored, [some_words]) == ["It flags. Set `decoder.correction: retry`."]
