"""Counts depend on the seed and the settings, and on nothing else."""

import csv
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sim
from sim.campaign import store
from sim.experiments.fault_injection import FaultInjection
from sim.experiments.threshold_sweep import ThresholdSweep
from sim.report.content import Story
from sim.runs import replay

CHANNEL = {
    "experiment": "threshold_sweep",
    "code": {"n": 19},
    "decoder": {"ratio": 20},
    "outlier": {"up_to": 40},
    "budget": {"trials": 30_000},
}
CHIPS = {
    "experiment": "fault_injection",
    "weights": {"random": {"rows": 12, "columns": 9}},
    "crossbar": {"rows": 8, "read_noise": 0.01, "variation": 0.02, "adc_bits": 9},
    "faults": [{"kind": "short", "count": 2}, {"kind": "transient", "rate": 0.05}],
    "calibration": {"reads": 200},
    "budget": {"chips": 6, "reads": 300},
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run into a named folder, with no drawing."""
    for experiment in (ThresholdSweep, FaultInjection):
        monkeypatch.setattr(experiment, "story", lambda results: Story())
    return lambda config, name="out", **changes: sim.run(
        config,
        tmp_path / name,
        workers=1,
        overrides={k.replace("__", "."): v for k, v in changes.items()},
    )


@pytest.fixture
def chunks_run(monkeypatch):
    ranges = []
    for experiment in (ThresholdSweep, FaultInjection):

        def spy(point, start, stop, original=experiment.run_chunk):
            ranges.append((start, stop))
            return original(point, start, stop)

        monkeypatch.setattr(experiment, "run_chunk", spy)
    return ranges


def counts(row):
    return {
        name: value for name, value in row.items() if isinstance(value, int) and "." not in name
    }


def test_the_order_of_a_sweep_and_its_other_points_change_nothing(run):
    forward = run(CHANNEL | {"sweep": {"code.n": [9, 19, 33]}}, "a")
    backward = run(CHANNEL | {"sweep": {"code.n": [33, 19]}}, "b")
    assert [counts(row) for row in backward] == [counts(forward[2]), counts(forward[1])]
    assert counts(run(CHANNEL, "c", noise__delta=1)[0]) == counts(forward[1])
    assert counts(run(CHANNEL, "d", seed=1)[0]) != counts(forward[1])


def test_points_that_differ_only_in_the_decoder_are_paired(run):
    decoders = [{"thresholds": "paper"}, {"kind": "optimal"}, {"thresholds": "statistical"}]
    rows = run(CHIPS | {"sweep": {"decoder": decoders}})
    assert len({(row["error_uncorrected"], row["clipped"]) for row in rows}) == 1
    assert len({row["located"] for row in rows}) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("config", "key", "small", "large"),
    [(CHANNEL, "trials", 10_000, 30_000), (CHIPS, "chips", 3, 6)],
)
def test_a_larger_budget_runs_only_what_is_new(config, key, small, large, run, chunks_run):
    first = run(config, **{f"budget__{key}": small})
    resumed = run(config)
    assert sum(stop - start for start, stop in chunks_run) == large
    assert run(config, title="Renamed", **{f"budget__{key}": small})[0].items() >= first[0].items()
    assert sum(stop - start for start, stop in chunks_run) == large
    assert counts(resumed[0]) == counts(run(config, "fresh")[0])


def test_a_new_sweep_value_runs_only_that_value(run, chunks_run):
    run(CHANNEL | {"sweep": {"seed": [1]}})
    run(CHANNEL | {"sweep": {"seed": [2, 1]}})
    assert sum(stop - start for start, stop in chunks_run) == 2 * 30_000


@pytest.mark.slow
def test_a_sweep_of_the_budget_finishes_on_several_workers(tmp_path):
    rows = sim.run(CHANNEL | {"sweep": {"budget.trials": [100, 9000, 5000]}}, tmp_path, workers=2)
    assert [row["trials"] for row in rows] == [100, 9000, 5000]


def test_changed_settings_or_files_neither_reuse_counts_nor_destroy_them(
    run, chunks_run, tmp_path, rng
):
    config = CHIPS | {"weights": {"file": tmp_path / "w.npy"}}
    original = rng.standard_normal((12, 9))
    np.save(tmp_path / "w.npy", original)
    first = run(config)
    other_decoder = run(config, decoder__kind="optimal")
    np.save(tmp_path / "w.npy", original[::-1])
    assert first != run(config) != other_decoder != first
    with pytest.raises(sim.InputError, match="has changed since the run"):
        replay.replay(sim.load(tmp_path / "out", run=1), 1)
    (tmp_path / "w.npy").unlink()
    assert sim.load(tmp_path / "out", run=1) == first
    chunks_run.clear()
    np.save(tmp_path / "moved.npy", original)
    assert run(config, weights__file=tmp_path / "moved.npy") == first
    assert chunks_run == []


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "value"), [("failures", 20_000), ("precision", 0.008)])
def test_a_point_stops_early_at_the_same_count_and_says_why(rule, value, run, tmp_path):
    config = CHANNEL | {"budget": {"trials": 1e9, rule: value}}
    (row,) = run(config, "a")
    assert (row["stopped"], row["trials"] < 10**6) == (rule, True)
    assert row["failures"] >= 20_000
    assert (row["failures_high"] - row["failures_low"]) / 2 <= 0.01 * row["failures_rate"]
    run(CHANNEL, "b", budget__trials=777_777)
    assert run(config, "b") == sim.run(config, tmp_path / "c", workers=2) == [row]


def test_an_interrupt_leaves_a_partial_report_and_the_next_run_goes_on(tmp_path, monkeypatch):
    config, original = CHANNEL | {"sweep": {"seed": [1, 2]}}, ThresholdSweep.run_chunk

    def interrupted(point, start, stop):
        if start:
            raise KeyboardInterrupt
        return original(point, start, stop)

    with monkeypatch.context() as patch:
        patch.setattr(ThresholdSweep, "run_chunk", interrupted)
        with pytest.raises(KeyboardInterrupt):
            sim.run(config, tmp_path, workers=1)
    table = pd.read_csv(tmp_path / "results.csv")
    assert sim.load(tmp_path).partial
    assert "Partial results" in (tmp_path / "report.html").read_text()
    assert list(table.stopped) == ["unfinished"] * 2
    assert table.missed_rate.isna().tolist() == [False, True]
    assert not sim.run(config, tmp_path, workers=1).partial
    assert "Partial results" not in (tmp_path / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.usefixtures("every_format")
def test_report_redraws_from_the_store_alone_and_pandas_takes_the_results(cli):
    results = sim.run(CHIPS | {"sweep": {"crossbar.adc_bits": [8, 12]}}, "first", workers=1)
    Path("copy").mkdir()
    shutil.copy(Path("first", store.FILE_NAME), "copy")
    assert cli("report", "copy").exit_code == 0
    for name in ("results.csv", "report.html", "resolved.yaml", "figures/01-output-error.png"):
        assert Path("copy", name).read_bytes() == Path("first", name).read_bytes()
    frame = pd.DataFrame(sim.load("copy")).fillna(np.nan)
    pd.testing.assert_frame_equal(frame, pd.read_csv("copy/results.csv"), check_dtype=False)
    assert frame.columns[0] == "crossbar.adc_bits"
    assert list(frame.located) == [row["located"] for row in results]


@pytest.mark.slow
@pytest.mark.parametrize(
    "config",
    [
        CHANNEL | {"noise": {"kind": "adversarial"}},
        CHANNEL | {"noise": {"kind": "gaussian"}, "outlier": {}, "sampling": "importance"},
        CHIPS
        | {"faults_from_read": 40, "decoder": {"thresholds": "statistical", "false_alarm": 0.02}},
        CHIPS
        | {
            "crossbar": CHIPS["crossbar"]
            | {"dac_bits": 4, "input_slices": {"bits": 2}, "wires": {"row_ohm": 5}}
        },
    ],
)
def test_each_recorded_failure_happens_again(config, run):
    results = run(config)
    recorded = replay.failures(results)
    assert len(recorded) >= 5
    for number, failure in enumerate(recorded, start=1):
        details = replay.replay(results, number)
        assert failure.kind in details["outcome"]
        strongest = int(np.abs(details["scores"]).argmax())
        speaks = abs(details["scores"][strongest]) > details["theta"]
        assert details["verdict"] == ([strongest] if speaks else "clean")


def test_the_replay_command_lists_and_shows(run, cli):
    run(CHIPS)
    listed = cli("replay", "out").stdout.splitlines()
    number = next(line.split()[0] for line in listed if "missed" in line)
    shown = cli("replay", "out", number).stdout
    assert all(f"\n{key}:" in shown for key in ("faults", "noise", "syndrome", "scores", "verdict"))
    assert shown.startswith("# Verdict: missed. The decoder was silent")
    assert cli("replay", "out", 999).exit_code == 2


def execute(folder, statement):
    with closing(sqlite3.connect(folder / store.FILE_NAME, isolation_level=None)) as connection:
        connection.execute(statement)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda folder: execute(folder, "PRAGMA user_version = 2"), "newer crossbar-ecc"),
        (lambda folder: execute(folder, "UPDATE chunks SET tally = x'789c00'"), "damaged"),
        (lambda folder: execute(folder, "DROP TABLE chunks"), "damaged"),
        (lambda folder: (folder / store.FILE_NAME).write_bytes(b"text" * 999), "damaged"),
    ],
)
def test_a_store_that_cannot_be_used_is_explained_and_left_alone(harm, message, run):
    folder = run(CHANNEL).folder
    harm(folder)
    before = (folder / store.FILE_NAME).read_bytes()
    for attempt in (lambda: run(CHANNEL), lambda: sim.load(folder)):
        with pytest.raises(sim.InputError, match=message):
            attempt()
    assert (folder / store.FILE_NAME).read_bytes() == before


def test_a_full_disk_is_explained_and_loses_no_finished_chunk(run, monkeypatch, chunks_run):
    config, connect = CHANNEL | {"sweep": {"seed": list(range(20))}}, sqlite3.connect

    def on_a_small_disk(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.execute("PRAGMA max_page_count = 9")
        return connection

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", on_a_small_disk)
        with pytest.raises(sim.InputError, match="disk is full"):
            run(config)
    assert len(chunks_run) > 3
    assert not run(config).partial
    assert len(chunks_run) == 20 * 3 + 1


def test_a_busy_folder_is_refused(run, tmp_path):
    with store.locked(tmp_path / "out"), pytest.raises(sim.InputError, match="busy"):
        run(CHANNEL)


def test_files_that_no_store_could_redraw_are_kept(run, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "results.csv").write_text("mine")
    run(CHANNEL)
    assert (tmp_path / "out" / "results.1.csv").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.usefixtures("every_format")
def test_users_text_stays_text_and_the_page_needs_no_network(tmp_path):
    titles = ["=1+1", "<script>alert(1)</script> $\\frac$"]
    config = CHANNEL | {"title": titles[1], "sweep": {"title": titles}}
    page = sim.run(config, tmp_path, workers=1).report.read_text()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert page.count(" src=") == page.count(' src="data:') > 0
    with open(tmp_path / "results.csv", encoding="utf-8") as table:
        assert [row["title"] for row in csv.DictReader(table)] == ["'=1+1", titles[1]]


@pytest.mark.slow
def test_a_chips_warning_is_given_once_and_stands_in_the_report(cli, rng):
    weights = rng.standard_normal((12, 9))
    weights[0, 0] = 159
    np.save("w.npy", weights)
    Path("c.yaml").write_text(
        json.dumps(CHIPS | {"weights": {"file": "w.npy"}, "sweep": {"seed": [1, 2]}})
    )
    assert cli("run", "c.yaml", "--out", "out", "--workers", 1).stderr.count("scale: column") == 1
    assert "scale: column" in Path("out/report.html").read_text("utf-8")
    mended = cli("run", "c.yaml", "--out", "out", "--workers", 1, "--set", "crossbar.scale=column")
    assert "scale: column" not in mended.stderr
