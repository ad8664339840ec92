"""Change each setting in turn, and see the result change."""

import itertools
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import numpy as np
import pytest
from safetensors.numpy import save_file
from support import save_language_model

import sim
from crossbar.settings import models_in
from sim.accelerator.settings.faults import Conductances
from sim.campaign.sweep import assigned
from sim.config.documents import as_document
from sim.experiments import EXPERIMENTS
from sim.files.source import FileSource
from sim.recommendation import Recommend
from sim.recommendation.options import protections

OWN = Path(__file__).parents[3] / "examples" / "own_parts"
CHANNEL = {
    "experiment": "threshold_sweep",
    "code": {"n": 9},
    "outlier": {"up_to": 30},
    "budget": {"trials": 2000},
}
CHIP = {
    "experiment": "fault_injection",
    "weights": {"random": {"rows": 10, "columns": 8}},
    "crossbar": {"variation": 0.02, "adc_bits": 10},
    "faults": {"kind": "short", "count": 1},
    "calibration": {"reads": 100},
    "budget": {"chips": 2, "reads": 60},
}
PIPELINE = CHIP | {"experiment": "throughput", "budget": {"reads": 60}}
NETWORK = {
    "experiment": "network",
    "model": "model.py:build",
    "data": {"file": "data.npz"},
    "crossbar": {"read_noise": 0.2, "dac_bits": 2},
    "calibration": {"reads": 20},
    "budget": {"chips": 1},
}
LANGUAGE = {
    "experiment": "network",
    "model": "pretrained",
    "pretrained": {"name": "tiny"},
    "metric": "perplexity",
    "calibration": {"reads": 2},
    "budget": {"chips": 1},
}
LIFE = CHIP | {
    "experiment": "lifetime",
    "code": "none",
    "faults": {"kind": "stuck_on", "count": 9},
    "life": {"years": 0.001, "checkpoints": 2, "looks": 4},
    "scrub": {"every_s": 1000},
    "budget": {"chips": 1, "reads": 60},
}
TIMED = {"experiment": "latency", "code": {"n": 9}, "budget": {"calls": 50, "seconds": 1e-4}}
MEASURED = {"crossbar.device": "measured", "crossbar.measured": {"file": "cells.csv"}}
REPAIRED = {"repair": {"reads": 300}, "crossbar.spares": 1, "faults.count": 3}
SLICED = {
    "crossbar.dac_bits": 4,
    "crossbar.weight_slices": {"count": 2, "bits": 2},
    "crossbar.input_slices": {"bits": 1},
}
DRIFTED = {"crossbar.device": "pcm", "crossbar.drift_s": 1e4}
POISSON = {"pipeline.arrivals": {"kind": "poisson", "rate_per_us": 5}}
SHARING = {
    "code.family": "screened",
    "crossbar.rows": 5,
    "pipeline": {"decoder": "circuit", "clock_ghz": 0.1},
}
# The figures of that chip's circuit, whatever their size.
FIGURES = {
    "design": "shared, n = 12, 12 lanes of 11 bits, to check and locate and scan for 2 tiles, "
    "1 searched at a time",
    "node_nm": 45,
    "volts": 1.1,
    "area_um2": 1,
    "clock_mhz": 1,
}
SCANNING = "shared, n = 8, 8 lanes of 10 bits, to scan for 1 tile"
SCANNING_MDS = "shared, n = 10, 10 lanes of 11 bits, to scan for 1 tile"
PADDED = {
    "model": "model.py:Masked",
    "data": {"file": "padded.npz", "mask": "long", "calibration_mask": "long"},
}
STOPPING = {"budget.trials": 20_000}


def given(base, changes, after=None):
    return [(base, after, key, value) for key, value in changes.items()]


CHANGES = [
    *given(
        CHANNEL,
        {
            "seed": 1,
            "title": "Mine",
            "code.family": "mds",
            "code.n": 10,
            "decoder.kind": "optimal",
            "decoder.thresholds": "paper",
            "decoder.ratio": 8,
            "decoder.theta": 3,
            "decoder.verify": True,
            "decoder.delta": 2,
            "noise.kind": "extreme",
            "outlier.ratio": 20,
            "outlier.up_to": 12,
            "outlier.count": 2,
            "budget.trials": 100,
            "code": {"k": 3},
            "noise": {"kind": "gaussian"},
            "outlier": {},
            "decoder": {"ratio": 5},
            "budget": {"trials": 9},
        },
    ),
    *given(
        TIMED,
        {
            "words.batch": 2,
            "words.outliers": 0.5,
            "words.over_guarantee": 0.1,
            "words.dtype": "float32",
            "budget.calls": 20,
            "budget.seconds": 1e-5,
        },
    ),
    *given(CHANNEL, {"code.basis": "lewis"}, after={"code.family": "checksum"}),
    *given(CHANNEL, {"noise.delta": 2}, after={"decoder.theta": 10}),
    *given(CHANNEL, {"code.k": 5}, after={"code": {"k": 4}}),
    *given(CHANNEL, {"code.r": 4, "code.seed": 1}, after={"code.family": "packing"}),
    *given(CHANNEL, {"code.m": 8}, after={"code.family": "repetition"}),
    *given(CHANNEL, {"code.vector": [1, 2, 9]}, after={"code": {"family": "permutation", "k": 3}}),
    *given(
        CHANNEL, {"code.holds": "G", "code.file": "other.npy"}, after={"code": {"file": "h.npy"}}
    ),
    *given(CHANNEL, {"decoder.false_alarm": 0.1}, after={"decoder.thresholds": "statistical"}),
    *given(
        CHANNEL,
        {"decoder.corrects": 1},
        after={"code": {"family": "disjunct", "k": 4}, "outlier.count": 2},
    ),
    *given(CHANNEL, {"decoder.detects": 1}, after={"code": {"family": "icosahedral"}}),
    *given(
        CHANNEL,
        {"decoder.sigmas": 1, "sampling": "importance"},
        after={"noise.kind": "gaussian", "outlier": {}},
    ),
    *given(CHANNEL, {"search": {}}, after={"outlier": {}}),
    *given(CHANNEL, {"search.located": 0.5}, after={"outlier": {}, "search": {}}),
    *given(CHANNEL, {"budget.failures": 5, "budget.precision": 0.5}, after=STOPPING),
    *given(CHANNEL, {"budget.watch": "flagged"}, after=STOPPING | {"budget.failures": 5}),
    *given(
        CHIP,
        {
            "code.balance": False,
            "decoder.correction": "subtract",
            "crossbar.device": "rram_wan",
            "crossbar.g_min_us": 50,
            "crossbar.g_max_us": 10,
            "crossbar.levels": 4,
            "crossbar.variation": 0.1,
            "crossbar.variation_kind": "lognormal",
            "crossbar.read_noise": 0.01,
            "crossbar.noise": {"delta": 0.1},
            "crossbar.dac_bits": 3,
            "crossbar.adc_bits": 6,
            "crossbar.adc_headroom": 5,
            "crossbar.input_scale": "vector",
            "crossbar.nonlinearity": 1.5,
            "crossbar.adc_full_scale": 5,
            "crossbar.adc_noise_steps": 1,
            "crossbar.adc_inl_steps": 1,
            "crossbar.spares": 2,
            "crossbar.rows": 4,
            "crossbar.columns": 7,
            "faults.kind": "stuck_on",
            "faults.count": 4,
            "faults.multiple": 2,
            "calibration.reads": 20,
            "calibration.baseline": False,
            "weights.random.rows": 5,
            "weights.random.columns": 5,
            "weights.random.seed": 1,
            "weights.random.distribution": "uniform",
            "inputs.distribution": "relu",
            "faults_from_read": 30,
            "tolerance.sigmas": 2,
            "tolerance.absolute": 0.01,
            "budget.chips": 3,
            "budget.reads": 50,
            "repair": {"reads": 50},
            "crossbar": {},
            "faults": [],
            "calibration": {},
            "weights": {"file": "h.npy"},
            "inputs": {"distribution": "binary"},
            "weights.random": {"rows": 3, "columns": 3},
        },
    ),
    *given(
        CHIP,
        {"crossbar.scale": "column", "crossbar.adc_ranges": "column", "calibration.quantile": 0.5},
    ),
    *given(
        CHIP,
        {
            f"crossbar.wires.{part}_ohm": 50
            for part in ("row", "column", "driver", "sense", "access")
        },
    ),
    *given(CHIP, {"crossbar.wires.compensation": "gain"}, after={"crossbar.wires.row_ohm": 50}),
    *given(
        CHIP,
        {
            "crossbar.weight_slices.count": 3,
            "crossbar.weight_slices.bits": 3,
            "crossbar.input_slices.bits": 2,
            "crossbar.input_slices.adc": "once",
            "faults.weight_slice": 1,
        },
        after=SLICED | {"faults": {"kind": "short", "cells": [[1, 1]]}},
    ),
    *given(
        CHIP,
        {
            "faults.measured.unit_us": 2,
            "faults.measured.above_us": 30,
            "faults.measured.below_us": 3,
            "faults.conductance_us": 900,
        },
        after={"faults": {"kind": "stuck_at", "measured": {"file": "w.npy", "above_us": 20}}},
    ),
    *given(
        CHIP,
        {"faults.measured": {"file": "w.npy", "whole": True}},
        after={"faults": {"kind": "stuck_at", "measured": {"file": "w.npy", "above_us": 20}}},
    ),
    *given(CHIP, {"crossbar.read_noise_kind": "proportional"}, after={"crossbar.read_noise": 0.01}),
    *given(CHIP, {"code.bits": 4, "decoder.check_every": 5, "crossbar.parity_read_back": 2}),
    *given(
        CHIP,
        {"sampling": "stratified"},
        after={"faults": {"kind": "short", "rate": 1e-3}, "budget.chips": 8},
    ),
    *given(
        CHIP, {"faults.device": "negative"}, after={"faults": {"kind": "short", "cells": [[1, 1]]}}
    ),
    *given(CHIP, {"weights.outputs_last": True}, after={"weights": {"file": "conv.npy"}}),
    *given(CHIP, {"faults.born": True, "crossbar.programming": "placed"}),
    *given(CHIP, {"crossbar.mapping": f"{OWN}/my_mapping.py:TwoSided"}),
    *given(PIPELINE, {"pipeline.write_ns": 9}, after=REPAIRED),
    *given(PIPELINE, {"pipeline.host_mb_per_s": 9, "pipeline.read_volts": 0.2}),
    *given(LIFE, {"pipeline.scans_on_host": True}, after={"pipeline.decoder": "circuit"}),
    *given(
        CHIP,
        {"crossbar.correction_table.cells": 4, "crossbar.correction_table.columns": 4},
        after=REPAIRED | {"crossbar.correction_table": {}},
    ),
    *given(PIPELINE, {"pipeline.wired": True}, after={"pipeline.decoder": "circuit"}),
    *given(
        PIPELINE,
        {"pipeline.tiles_per_decoder": 1, "pipeline.search_lanes": 2, "pipeline.node_nm": 45},
        after=SHARING,
    ),
    *given(
        PIPELINE,
        {
            f"pipeline.measured.{key}": value
            for key, value in (
                {"node_nm": 65, "volts": 1}
                | dict.fromkeys(("area_um2", "clock_mhz", "clean_pj", "hit_pj", "leakage_mw"), 9)
            ).items()
        },
        after=SHARING | {"pipeline.measured": FIGURES},
    ),
    *given(
        LIFE,
        {"pipeline.measured.scan_pj": 9},
        after={"pipeline": {"decoder": "circuit", "measured": FIGURES | {"design": SCANNING}}},
    ),
    *given(
        LIFE | {"code": "mds"},
        {"pipeline.measured.design": "multiplying, n = 10, 10 lanes of 11 bits, for mds"},
        after={"pipeline": {"decoder": "circuit", "measured": FIGURES | {"design": SCANNING_MDS}}},
    ),
    *given(
        CHIP,
        {"crossbar.copies.count": 5, "crossbar.copies.combine": "mean"},
        after={"crossbar.copies.count": 3},
    ),
    *given(CHIP, {"repair.reference": "weights"}, after=REPAIRED),
    *given(
        CHIP,
        {"crossbar.correct_above": 0.01, "crossbar.correction_table": {}},
        after={
            "crossbar.programming": "compensated",
            "faults": {"kind": "stuck_on", "count": 9, "born": True},
        },
    ),
    *given(CHIP, {"code.family": "none", "crossbar.noise.delta": 0.1}),
    *given(CHIP, {"crossbar.drift_s": 1e6, "crossbar.drift_compensation": False}, after=DRIFTED),
    *given(
        CHIP,
        {"faults.multiple.from": 1, "faults.multiple.to": 3},
        after={"faults.multiple": {"from": 2, "to": 9}},
    ),
    *given(CHIP, {"faults.rate": 0.1}, after={"faults": {"kind": "short", "rate": 0.0}}),
    *given(CHIP, {"faults.cells": [[1, 1]]}, after={"faults": {"kind": "short", "cells": []}}),
    *given(
        CHIP,
        {"faults.map": {"file": "eye.npy"}},
        after={"faults": {"kind": "short", "map": {"file": "zeros.npy"}}},
    ),
    *given(
        CHIP,
        {"repair.reads": 3, "repair.rounds": 1, "repair.method": "digital"},
        after=REPAIRED | {"budget.chips": 8},
    ),
    *given(
        CHIP,
        {
            "crossbar.measured.target": 2,
            "crossbar.measured.read": 2,
            "crossbar.measured.where": {"3": 1},
            "crossbar.measured": {"file": "cells.csv", "read": 0},
        },
        after=MEASURED,
    ),
    *given(CHIP, {"crossbar.measured.unit_us": 2}, after=MEASURED | {"crossbar.g_max_us": 40}),
    *given(
        CHIP,
        {"weights.key": "b", "weights.transpose": True},
        after={"weights": {"file": "w.safetensors", "key": "a"}},
    ),
    *given(
        CHIP,
        {"weights.header": True, "weights.index": True, "weights.delimiter": ";"},
        after={"weights": {"file": "w.csv"}},
    ),
    *given(
        PIPELINE,
        {
            "pipeline.preset": "hermes",
            "pipeline.decoder": "circuit",
            "pipeline.queue_depth": 1,
            "pipeline.dac_ns": 9,
            "pipeline.read_ns": 9,
            "pipeline.hold_ns": 9,
            "pipeline.adc_ns": 9,
            "pipeline.adc_count": 2,
            "pipeline.clock_ghz": 2,
            "pipeline.decoder_lanes": 1,
            "pipeline.correction_lanes": 4,
            "pipeline.dac_pj": 9,
            "pipeline.cell_pj": 9,
            "pipeline.adc_pj": 9,
            **{
                f"pipeline.{part}_pj": 9
                for part in ("operation", "add", "multiply", "memory", "host", "write")
            },
            **{
                f"pipeline.{part}_um2": 9
                for part in ("dac", "cell", "adc", "adder", "multiplier", "memory")
            },
            "pipeline.adc_growth": 3,
            "pipeline.spread_over_reads": 9,
            "pipeline.weight_bits": 9,
            "pipeline.number_bits": 9,
            "budget.reads": 9,
            "pipeline": {"read_ns": 1},
            **POISSON,
        },
    ),
    *given(
        PIPELINE,
        {"pipeline.arrivals.kind": "periodic", "pipeline.arrivals.rate_per_us": 9},
        after=POISSON,
    ),
    *given(
        {"experiment": "code_comparison", "code": {"family": "weight2", "n": 30}}, {"limit_s": 1e-9}
    ),
    *given(
        NETWORK,
        {
            "model": "model.py:other",
            "layers": ["0"],
            "exclude": ["0"],
            "budget.chips": 2,
            "data": {"file": "other.npz"},
            "data.file": "other.npz",
            "data.calibration": "more",
            "data.inputs": "more",
            "data.labels": "wrong",
            "metric": "agreement",
            "by_layer": {"0": {"crossbar": {"read_noise": 0}}},
        },
    ),
    *given(NETWORK, {"model_options": {"width": 9}}),
    *given(NETWORK, {"data.mask": "short", "data.calibration_mask": "short"}, after=PADDED),
    *given(
        NETWORK,
        {
            "training.clip": 1.1,
            "training.faults": False,
            "training.steps": 9,
            "training.batch": 2,
            "training.learning_rate": 0.5,
        },
        after={
            "training": {"steps": 3, "learning_rate": 0.1},
            "faults": {"kind": "stuck_on", "count": 5},
        },
    ),
    *given(
        CHANNEL, {"code.options": {"turn": 1}}, after={"code.family": f"{OWN}/my_family.py:spiral"}
    ),
    *given(
        CHANNEL,
        {"decoder.options": {"threshold": 9}},
        after={"decoder.kind": f"{OWN}/my_decoder.py:LeastResidual"},
    ),
    *given(
        CHIP,
        {"crossbar.device_options": {"spread": 0.3}},
        after={"crossbar.device": f"{OWN}/my_device.py:HeavyTailed"},
    ),
    *given(NETWORK, {"output": "negated"}, after={"model": "model.py:Named"}),
    *given(
        LANGUAGE,
        {"pretrained.name": "wider", "pretrained.test_samples": 3, "pretrained.tokens": 9},
    ),
    *given(
        LIFE,
        {
            "life.years": 0.002,
            "life.reads_per_s": 9,
            "life.checkpoints": 3,
            "life.looks": 0,
            "life.fails_at": 900,
            "life.short_cuts": False,
            "scrub.every_s": 9,
            "scrub.reads": 2,
            "scrub.reference": "weights",
            "scrub.false_alarm": 0.1,
            "scrub.adc_range": "fixed",
            "repair.method": "partner",
            "repair.correct_above": 0.06,
            "refresh.every_s": 9000,
            "crossbar.endurance": 4,
            "faults.onset.law": "weibull",
            "budget.chips": 2,
            "budget.reads": 9,
        },
    ),
    *given(LIFE, {"life.fails_after_s": 1e4}, after={"life.looks": 99, "scrub.every_s": 9000}),
    *given(LIFE, {"repair.most_digital_share": 0}, after={"repair.method": "digital"}),
    *given(LIFE, {"faults.onset.shape": 9}, after={"faults.onset.law": "weibull"}),
    *given(LIFE, {"faults.onset.sigma": 9}, after={"faults.onset.law": "lognormal"}),
    *given(LIFE, {"scrub.on_hit": True}, after={"code": {}, "faults": CHIP["faults"]}),
    *given(
        {"experiment": "lifetime", "budget": {"chips": 1}, "life": {"checkpoints": 1}},
        {"model": "model.py:other"},
        after={"model": "model.py:build", "data": {"file": "data.npz"}},
    ),
    *given(
        CHIP,
        {"crossbar.ageing": "fitted", "crossbar.flicker_noise": True},
        after=DRIFTED | {"crossbar.device": "pcm_hermes"},
    ),
    *given(CHIP, {"crossbar.measured.time": 3}, after=MEASURED),
    *given(NETWORK, {"data.integers": True}, after={"model": "model.py:by_type"}),
]

MODEL = """
import torch
def build(width=6):
    return torch.nn.Sequential(torch.nn.Linear(4, width), torch.nn.Linear(width, 3))
def other():
    return build(9)
class Wrapper(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.inner = build()
    def forward(self, x):
        return self.inner(x.float())
class Named(Wrapper):
    def forward(self, x):
        return {"logits": self.inner(x), "negated": -self.inner(x)}
class Masked(torch.nn.Module):
    def __init__(self, width=6):
        super().__init__()
        self.inner = build(width)
    def forward(self, x, attention_mask=None):
        outputs = self.inner(x)
        return (outputs if attention_mask is None else outputs * attention_mask[..., None]).sum(1)
def by_type():
    return Wrapper()
"""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("files"), np.random.default_rng(0)
    for name in ("h", "other"):
        np.save(folder / f"{name}.npy", rng.standard_normal((3, 8)))
    np.save(folder / "conv.npy", rng.standard_normal((4, 3, 3)))
    np.save(folder / "w.npy", rng.uniform(0, 40, (5, 5)))
    np.save(folder / "eye.npy", np.eye(10, 8))
    np.save(folder / "zeros.npy", np.zeros((10, 8)))
    save_file({key: rng.standard_normal((5, 4)) for key in "ab"}, folder / "w.safetensors")
    (folder / "w.csv").write_text("7,5\n4,25\n9,75\n")
    cells = np.linspace(1, 50, 200)[:, None] + rng.random((200, 3))
    np.savetxt(folder / "cells.csv", np.c_[cells, np.arange(200) % 2], delimiter=",")
    for name in ("data", "other"):
        inputs = {
            key: 3 * rng.standard_normal((400, 4)) for key in ("calibration", "inputs", "more")
        }
        np.savez(folder / name, **inputs, labels=rng.integers(3, size=400), wrong=np.zeros(400))
    sequences = {key: 3 * rng.standard_normal((80, 5, 4)) for key in ("calibration", "inputs")}
    masks = {"short": np.tile([1, 1, 0, 0, 0], (80, 1)), "long": np.tile([1, 1, 1, 1, 0], (80, 1))}
    np.savez(folder / "padded", **sequences, **masks, labels=rng.integers(3, size=80))
    (folder / "model.py").write_text(MODEL)
    save_language_model(folder / "tiny", width=8)
    save_language_model(folder / "wider", width=12)
    return folder


#: Many changes start from the same config, which then has to run only once.
OUTCOMES_BEFORE = {}


def outcome(config, monkeypatch):
    """The row, with the seed held still: it follows the settings, and would hide an idle one."""
    monkeypatch.setattr(sim.experiments.Experiment, "entropy", lambda point: point.seed)
    # Real times would differ whatever the settings.
    ticks = SimpleNamespace(perf_counter_ns=itertools.count(step=100).__next__)
    monkeypatch.setattr("sim.experiments.latency.timing.time", ticks)
    monkeypatch.setattr("sim.experiments.latency.work._ENTRIES", 10**5)
    monkeypatch.setattr("sim.runs.running.publish", lambda results: None)
    with TemporaryDirectory() as folder:
        results = sim.run(config, folder, workers=1)
    return results[0], len(results.further_rows())


@pytest.mark.slow
@pytest.mark.parametrize(("base", "after", "key", "value"), CHANGES, ids=[c[2] for c in CHANGES])
def test_the_setting_changes_the_result(base, after, key, value, files, monkeypatch):
    monkeypatch.chdir(files)
    before = as_document(base, after).data
    if repr(before) not in OUTCOMES_BEFORE:
        OUTCOMES_BEFORE[repr(before)] = outcome(before, monkeypatch)
    assert OUTCOMES_BEFORE[repr(before)] != outcome(assigned(before, key, value), monkeypatch)


@pytest.mark.parametrize(
    "change",
    [{"extra_columns": 0.2}, {"families": ["mds"]}, {"false_alarm": None}, {"digital_copy": False}],
    ids=str,
)
def test_each_setting_of_recommend_changes_the_candidates(change):
    def tried(goal):
        goal = {"families": ["packing", "mds"], "extra_columns": 0.5} | goal
        question = Recommend(recommend=goal, faults=CHIP["faults"], weights=CHIP["weights"])
        return list(protections(question, [question.weights.random.columns]))

    assert tried({}) != tried(change)


def test_no_setting_is_left_out_above():
    def meaning(model, name):
        """A setting that several models share, by inheritance or by name, counts once."""
        return name if name in FileSource.model_fields else model.model_fields[name].description

    def walk(model):
        for name, field in model.model_fields.items():
            inner = list(models_in(field.annotation))
            if not inner and name != "experiment":
                yield meaning(model, name)
            for section in inner:
                yield from walk(section)

    # This one changes with its whole section, since it takes the place of the thresholds.
    covered = {meaning(Conductances, "whole")}
    for base, _, key, _ in CHANGES:
        model, (*parents, name) = EXPERIMENTS[base["experiment"]], key.split(".")
        for parent in parents:
            model = next(models_in(model.model_fields[parent].annotation))
        covered.add(meaning(model, "start" if name == "from" else name))
    assert {setting for model in EXPERIMENTS.values() for setting in walk(model)} - covered == set()
