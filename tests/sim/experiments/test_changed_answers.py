"""The answers that faults change in a model, against plain sampling on small models."""

import csv
from pathlib import Path

import numpy as np
import pytest
import torch
from support import measure, point

import sim
from sim.accelerator import Accelerator
from sim.experiments.lifetime import arrivals
from sim.experiments.network.model_workload import ModelWorkload
from sim.experiments.network.replay import Replay, plain_read

pytestmark = pytest.mark.filterwarnings("ignore::sim.ChipWarning")

MODELS = """
from torch import nn
def layers():
    return nn.Sequential(nn.Linear(6, 20), nn.ReLU(), nn.Linear(20, 5, bias=False))
class TimeFirst(nn.Module):
    def __init__(self):
        super().__init__()
        self.first = nn.Linear(6, 20)
        self.second = nn.Linear(20, 5, bias=False)
    def forward(self, x):
        return self.second(self.first(x.transpose(0, 1)).relu().transpose(0, 1))
class Sorting(TimeFirst):
    def forward(self, x):
        order = x[:, 0, 0].argsort().flip(0)
        return self.second(self.first(x[order]).relu())[order.argsort()]
class Routing(TimeFirst):
    def forward(self, x):
        hidden = self.first(x).relu()
        outputs = hidden[..., :5].clone()
        outputs[x[..., 0] > 0] = self.second(hidden[x[..., 0] > 0])
        return outputs
"""
NOISY = {"read_noise": 0.05, "adc_bits": 10}


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Give the sections of a model on random samples of this shape."""
    monkeypatch.chdir(tmp_path)
    Path("nets.py").write_text(MODELS)

    def sections(model="layers", shape=(400, 6), chips=2, **more):
        rng = np.random.default_rng(0)
        calibration = rng.uniform(-1, 1, (400, *shape[1:]))
        np.savez("data.npz", calibration=calibration, inputs=rng.uniform(-1, 1, shape))
        usual = {"model": f"nets:{model}", "metric": "agreement", "data": {"file": "data.npz"}}
        return usual | {"calibration": {"reads": 400}, "budget": {"chips": chips}} | more

    return sections


def transients(rate, multiple=None):
    return {"kind": "transient", "rate": rate, "multiple": multiple or {"from": 1, "to": 100}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "shape", "rate", "protection"),
    [
        ("layers", (1000, 6), 0.02, {"code": "none"}),
        ("TimeFirst", (300, 3, 6), 0.1, {"code": "none"}),
        ("layers", (1000, 6), 0.3, {"code": "detection", "decoder": {"correction": "retry"}}),
    ],
)
def test_the_weighted_rates_are_those_of_plain_sampling(study, model, shape, rate, protection):
    hardware = {"faults": transients(rate), "crossbar": {"rows": 10}}
    sections = study(model, shape, chips=3, **hardware, **protection)
    row = measure("network", **sections)

    loaded = point("network", **sections).loaded_model()
    inputs = torch.tensor(loaded.inputs, dtype=torch.float32).tile(60, *[1] * (len(shape) - 1))
    chips = sim.nn.convert(loaded.model(), **hardware, **protection, progress=False)
    flags = []
    for layer in sim.nn.analog_layers(chips).values():

        def read(chip, vectors):
            readout = chip.read(vectors)
            flags.append(readout.untrusted)
            return readout.values

        layer.reader = read
    with torch.no_grad():
        changed = (chips(inputs).argmax(-1) != loaded.model()(inputs).argmax(-1)).numpy()
    if protection["code"] == "none":
        assert row["silent_rate"] == pytest.approx(changed.mean(), rel=0.1)
        assert row["unprotected_silent_rate"] == row["silent_rate"]
    else:
        assert row["flagged_reads_rate"] == pytest.approx(np.any(flags, axis=0).mean(), rel=0.05)
        assert row["silent_rate"] < 0.01 * row["unprotected_silent_rate"]
    parts = ("silent", "flagged_reads", "corrected_reads", "right_reads")
    assert sum(row[f"{name}_rate"] for name in parts) == pytest.approx(1)


def test_a_rare_transient_is_measured_as_well_as_a_common_one(study):
    common, rare = (
        measure("network", **study(chips=4, code="none", faults=transients(rate)))
        for rate in (1e-3, 1e-12)
    )
    assert rare["silent_rate"] == pytest.approx(1e-9 * common["silent_rate"], rel=0.12)
    assert (
        0.8
        < rare["silent_low"] / rare["silent_rate"]
        < rare["silent_high"] / rare["silent_rate"]
        < 1.25
    )
    assert rare["silent_fit"] == pytest.approx(
        rare["silent_rate"] * rare["fit_reads_per_s"] * 3.6e12
    )


@pytest.mark.parametrize("born", [False, True])
def test_with_no_noise_a_lasting_fault_changes_the_answers_that_disagree(study, born):
    faults = {"kind": "stuck_on", "count": 4, "born": born}
    row = measure("network", **study(faults=faults, decoder={"delta": 0.02}))
    assert row["unprotected_silent_rate"] == pytest.approx(1 - row["faulty_agreement"])
    assert row["silent_rate"] == pytest.approx(1 - row["corrected_agreement"])
    assert row["silent_rate"] > 0.01


def test_noise_changes_no_answer(study):
    faults = {"kind": "short", "count": 0}
    hardware = {"read_noise": 0.2}
    row = measure("network", **study(code="none", crossbar=hardware, faults=faults))
    assert row["healthy_agreement"] < 0.9
    assert row["silent_rate"] == 0


def test_the_new_noise_of_a_retry_is_not_laid_to_the_transient(study):
    decoder = {"thresholds": "statistical", "correction": "retry", "false_alarm": 1e-9}
    sections = study(crossbar=NOISY, decoder=decoder, faults=transients(1e-6, 1e5))
    row = measure("network", **sections)
    assert row["healthy_agreement"] < 0.97
    assert row["silent_rate"] < 0.01 * row["unprotected_silent_rate"]


@pytest.mark.slow
def test_the_weighted_harm_of_false_alarms_is_that_of_a_plain_count(study):
    decoder = {"thresholds": "statistical", "correction": "subtract", "false_alarm": 2e-3}
    sections = study(shape=(4096, 6), chips=4, crossbar=NOISY, decoder=decoder)
    row = measure("network", **sections)
    assert row["silent_false_alarm_share"] == 1
    assert 0 < row["silent_floor_low"] < row["silent_rate"] < row["silent_floor_high"]
    assert (
        row["silent_high"] / row["silent_low"] < row["silent_floor_high"] / row["silent_floor_low"]
    )


def test_an_embedding_is_wrong_beyond_the_tolerance(study):
    sections = study(code="none", metric="cosine", faults=transients(1e-6))
    loose, strict = (
        measure("network", **sections, tolerance={"absolute": size}) for size in (1, 1e-3)
    )
    assert 0 < loose["silent_rate"] < 0.5 * strict["silent_rate"] < 1e-6
    with pytest.raises(ValueError, match="its class has changed"):
        point("network", **study(tolerance={"sigmas": 3}))


@pytest.mark.parametrize(
    ("model", "interleaving"),
    [("layers", set()), ("TimeFirst", {"first"}), ("Sorting", None), ("Routing", None)],
)
def test_each_read_is_traced_to_its_sample_or_samples_run_alone(study, model, interleaving):
    sections = study(model, (12, 3, 6), chips=1, code="none", faults=transients(1e-9, 100))
    assert point("network", **sections)._survey.interleaving == interleaving
    assert 0 < measure("network", **sections)["silent_rate"] < 2e-9


def test_the_layers_before_a_hit_are_not_read_again(study, monkeypatch):
    workload = ModelWorkload(point("network", **study(crossbar=NOISY)))
    with workload.running():
        replay = Replay(workload.bench, workload.life(0).protected, range(8))
        shapes = []
        read = Accelerator.read
        monkeypatch.setattr(
            Accelerator,
            "read",
            lambda chip, *a, **k: shapes.append(chip.shape) or read(chip, *a, **k),
        )
        assert torch.equal(replay.altered({1: plain_read}).outputs, replay.clean.outputs)
    assert shapes == [(20, 5)]


@pytest.mark.slow
def test_the_report_goes_by_layer_and_by_size(study):
    faults = [transients(1e-9, {"from": 2, "to": 30}), {"kind": "stuck_on", "count": 2}]
    sections = study(faults=faults, by_layer={"0": {"code": "none"}})
    sim.run({"experiment": "network", **sections}, workers=1, out="out")
    rows = list(csv.DictReader(Path("out/layers.csv").read_text("utf-8-sig").splitlines()))
    hit = {(r["layer"], r["multiple_to"]): r for r in rows if r["fault_kind"] == "transient"}
    assert {size for _, size in hit} == {"3.0", "10.0", "30.0", ""}
    assert int(hit["0", ""]["trials"]) == 800
    bare = {key: float(row["unprotected_silent_share"]) for key, row in hit.items()}
    assert bare["", "3.0"] < bare["", "10.0"] < bare["", "30.0"]
    assert float(hit["0", ""]["silent_share"]) == pytest.approx(bare["0", ""], rel=0.1)
    assert float(hit["2", ""]["silent_share"]) < 0.2 * bare["2", ""]
    assert [r["layer"] for r in rows if r["fault_kind"] == "lasting"] == ["0", "2"]
    assert Path("out/tail.csv").exists()
    page = Path("out/report.html").read_text("utf-8")
    assert "10 to 30 × g_max" in page
    assert "with that layer alone on its faulty chips" in page


@pytest.mark.slow
@pytest.mark.parametrize(("years", "short_cuts"), [(10, True), (5e-4, False)])
def test_a_life_counts_the_answers_that_wait_for_a_scan(study, years, short_cuts):
    sections = study(
        code="none",
        faults={"kind": "short", "count": 1},
        scrub={"every_s": 100},
        life={"years": years, "checkpoints": 24, "short_cuts": short_cuts, "reads_per_s": 1e4},
        chips=1,
    )
    config = point("lifetime", **sections)
    life_s = config.life.seconds
    workload = ModelWorkload(config)
    inputs = torch.tensor(config.loaded_model().inputs, dtype=torch.float32)
    life = workload.life(0)
    coming = [arrivals.draw(chip, config.faults, life_s)[0] for chip in life.chips(life.protected)]

    def changed_by(*layers):
        model = life.bare()
        right = model(inputs).argmax(-1)
        for layer in layers:
            life.chips(model)[layer].tiles[0].array.inject(coming[layer].faults[0])
        return (model(inputs).argmax(-1) != right).double().mean().item()

    times_s = np.concatenate([faults.times_s for faults in coming])
    in_waits = np.dot([changed_by(0), changed_by(1)], 100 - times_s % 100) / life_s
    unprotected = changed_by(times_s.argmin()) * np.ptp(times_s)
    unprotected += changed_by(0, 1) * (life_s - times_s.max())
    row = measure("lifetime", **sections)
    assert in_waits > 0
    assert row["silent_rate"] == pytest.approx(in_waits, rel=0.1, abs=0)
    assert row["unprotected_silent_rate"] == pytest.approx(unprotected / life_s, abs=0.03)
    assert row["silent_fit"] == pytest.approx(row["silent_rate"] * 1e4 * 3.6e12)


@pytest.mark.slow
@pytest.mark.parametrize("devices", [{"device": "pcm"}, {"variation": 0.05}])
def test_ageing_and_refreshing_are_not_laid_to_a_slight_fault(study, devices):
    sections = study(
        code="none",
        crossbar=devices | {"read_noise": 0.02},
        faults={"kind": "stuck_off", "count": 1},
        scrub={},
        refresh={},
        life={"checkpoints": 2},
        chips=3,
    )
    row = measure("lifetime", **sections)
    assert 0 < row["silent_rate"] < 0.2 * (1 - row["end_agreement"])


@pytest.mark.slow
def test_a_life_with_only_transients_has_the_rates_of_one_moment(study):
    sections = study(shape=(400, 3, 6), model="TimeFirst", code="none", faults=transients(1e-9))
    steady = measure("network", **sections)
    lived = measure("lifetime", **sections, life={"checkpoints": 1})
    assert lived["silent_rate"] == pytest.approx(steady["silent_rate"], rel=0.2, abs=0)
    assert lived["fit_reads_per_s"] == pytest.approx(1e6)
    assert lived["tolerated_error"] is None
