"""`compare` puts runs on one page, and pools those that differ only in their seed."""

import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sim

CHIP = {
    "experiment": "fault_injection",
    "weights": {"random": {"rows": 8, "columns": 6}},
    "crossbar": {"variation": 0.02, "adc_bits": 10},
    "faults": {"kind": "short", "count": 1},
    "calibration": {"reads": 60},
    "budget": {"chips": 4, "reads": 40},
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(name, config=CHIP, **overrides):
    return sim.run(config, name, overrides=overrides, workers=1)


@pytest.mark.slow
def test_seeds_pool_whatever_their_budgets_titles_and_paths():
    for folder in "ab":
        Path(folder).mkdir()
        np.save(f"{folder}/w.npy", np.eye(6) - 0.3)
    first = run("one", weights={"file": "a/w.npy"}, seed=1)[0]
    second = run("two", weights={"file": "b/w.npy"}, seed=2, title="B", **{"budget.chips": 12})[0]
    shutil.rmtree("a")
    ((row,),) = sim.compare(["one", "two"], "both")
    assert (row["chips"], row["seeds"]) == (16, [1, 2])
    assert row["located"] == first["located"] + second["located"]
    squares = (4 * first["error_corrected"] ** 2 + 12 * second["error_corrected"] ** 2) / 16
    assert row["error_corrected"] == pytest.approx(np.sqrt(squares))
    assert pd.read_csv("both/results.csv")["chips"].tolist() == [16]


def test_one_path_with_other_numbers_is_not_pooled():
    for seed in (1, 2):
        np.save("w.npy", np.eye(6) - seed / 5)
        run(str(seed), weights={"file": "w.npy"}, seed=seed)
    assert [row["chips"] for part in sim.compare(["1", "2"], "both") for row in part] == [4, 4]


def test_the_same_seed_twice_counts_once(cli):
    run("few"), run("more", **{"budget.chips": 6})
    assert cli("compare", "few", "more", "--out", "both").exit_code == 0
    assert pd.read_csv("both/results.csv")["chips"].tolist() == [6]
    assert "Points of few repeat others" in Path("both/report.html").read_text("utf-8")


def test_protections_from_separate_runs_are_paired_as_in_one_campaign():
    cases = [{}, {"code": "none", "crossbar.copies": 3}]
    together = run("together", CHIP | {"cases": cases}).differences()
    for name, case in zip("ab", cases, strict=True):
        run(name, **case)
    (part,) = sim.compare(["a", "b"], "both")
    assert part.differences() == together
    assert len(pd.read_csv("both/differences.csv")) == 3


@pytest.mark.slow
@pytest.mark.usefixtures("each_kind_of_figure")
def test_other_experiments_and_releases_get_parts_of_their_own(cli):
    run("a"), run("b", {"experiment": "code_comparison", "code": {"n": 9}})
    shutil.copytree(Path(__file__).parents[2] / "promises/0.2.0/threshold_sweep", "old")
    for seed in (1, 2):
        run(f"t{seed}", CHIP | {"experiment": "throughput", "budget": {"reads": 20}}, seed=seed)
    result = cli("compare", "a", "b", "old", "t1", "t2", "--out", "all")
    page = Path("all/report.html").read_text("utf-8")
    assert (result.exit_code, page.count('<section id="part-')) == (0, 4)
    assert "no seeds are pooled" in page
    assert cli("compare", "a", "b", "--out", "all").exit_code == 0
    assert not list(Path("all").glob("results.*.csv"))


def test_no_run_is_overwritten_and_bad_folders_are_named(cli):
    run("a"), run("b", seed=1)
    assert "holds a run of its own" in cli("compare", "a", "b", "--out", "a").stderr
    assert "two runs or more" in cli("compare", "a").stderr
    assert "nowhere holds no results" in cli("compare", "a", "nowhere").stderr


@pytest.mark.slow
def test_lives_on_other_seeds_keep_their_own_figures_and_failed_chips_are_told(tmp_path):
    life = {
        "experiment": "lifetime",
        "weights": {"random": {"rows": 12, "columns": 10}},
        "code": "none",
        "crossbar": {"variation": 0.02, "adc_bits": 8},
        "calibration": {"reads": 100},
        "faults": {"kind": "stuck_on", "rate": 0.03},
        "repair": {"method": "rewrite"},
        "life": {"checkpoints": 1},
        "budget": {"chips": 3},
    }
    runs = [
        sim.run(life | {"seed": seed, "scrub": {"every_s": s}}, tmp_path / f"{seed}-{s}", workers=1)
        for seed, s in ((1, 60), (2, 60), (1, 1e7))
    ]
    (both,) = sim.compare([run.folder for run in runs], tmp_path / "all")
    alone = runs[2].story()
    assert alone.tables[0].cells[-1][1:] == both.story().tables[0].cells[-1][2:]
    assert both.differences()[-1]["difference"] == runs[2].differences()[0]["difference"]
    assert runs[2][0]["survived_share"] == 0
    assert "100.0% of those chips fail" in alone.findings[0]
    assert "as accurate as" not in alone.findings[0]
    for folders, message in ((["1-60", "1-60"], "twice"), (["1-60", "all"], "is a comparison")):
        with pytest.raises(sim.InputError, match=message):
            sim.compare([tmp_path / name for name in folders], tmp_path / "refused")
    with pytest.raises(sim.InputError, match="is a comparison"):
        sim.load(tmp_path / "all")


@pytest.mark.slow
def test_lives_pool_whatever_the_number_of_reads_that_measured_them():
    life = CHIP | {"experiment": "lifetime", "life": {"checkpoints": 1}}
    first = run("a", life, seed=1)[0]
    second = run("b", life, seed=2, budget={"chips": 2, "reads": 90})[0]
    run("c", life, seed=2, budget={"chips": 1, "reads": 60})
    ((row,),) = sim.compare(["a", "b", "c"], "all")
    assert (row["chips"], row["seeds"]) == (6, [1, 2])
    squares = (4 * first["error_end"] ** 2 + 2 * second["error_end"] ** 2) / 6
    assert row["error_end"] == pytest.approx(np.sqrt(squares))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*`crossbar.spares`")
@pytest.mark.parametrize("experiment", ["fault_injection", "lifetime"])
def test_all_points_that_are_set_against_each_other_have_met_the_same_faults(experiment):
    cases = [
        {},
        {"calibration.baseline": False},
        {"code": "mds"},
        {"decoder.correction": "none"},
        {"crossbar.parity_read_back": 4},
        {"crossbar.copies": 2},
        {"pipeline.decoder_lanes": 2},
    ]
    if experiment == "lifetime":
        cases += [{"crossbar.spares": 1}, {"scrub": {}}, {"refresh": {}, "crossbar.endurance": 9}]
    else:
        cases += [{"repair": {"reads": 100}}]
    config = CHIP | {"experiment": experiment, "crossbar": {}, "cases": cases}
    results = run("out", config, faults={"kind": "stuck_on", "rate": 0.05}, **{"budget.chips": 2})
    assert len(results.differences()) == math.comb(len(cases) + 1, 2)
    errors = [row["error_unprotected"] for row in results]
    assert errors == pytest.approx(len(cases) * errors[:1])
    assert results[0]["faults_per_chip"] == results[1]["faults_per_chip"] > 0
