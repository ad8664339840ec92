"""Results that an earlier release stored must open, whole, in every later one."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import sim
from sim.experiments import EXPERIMENTS
from sim.runs.publishing import publish

#: For each run in the stored file, a figure of its last point as it was then.
FORMAT_1 = [
    ("located", 635),
    ("smallest_located", 12.073315420747381),
    ("false_alarm_rate", 1.8282722900832544e-06),
    ("error_repaired", 0.04086533607051064),
    ("reads_per_us", 10.0),
    ("gamma2", 12.48528137423857),
    ("faulty_right", 325),
]


@pytest.mark.slow
@pytest.mark.parametrize("run", range(1, len(FORMAT_1) + 1))
@pytest.mark.usefixtures("svg_only")
def test_format_1_opens_and_draws(run, tmp_path):
    with closing(sqlite3.connect(tmp_path / "campaign.sqlite")) as connection:
        connection.executescript((Path(__file__).parent / "format_1.sql").read_text())
    results, (column, value) = sim.load(tmp_path, run), FORMAT_1[run - 1]
    assert not results.partial
    assert results[-1][column] == pytest.approx(value, rel=1e-9)
    assert publish(results).story.plots


RELEASED_RUNS = sorted(path.parent for path in Path(__file__).parent.glob("*/*/campaign.sqlite"))


def assert_holds(released, path):
    """Every cell of the released table of that name is in `path`, which may have more columns.

    The intervals over chips of 0.1.0 were wrong, and the changelog says how they were corrected.
    """
    then, now = pd.read_csv(released / path.name), pd.read_csv(path)
    assert set(then) <= set(now)
    if "chips" in then and released.parent.name == "0.1.0":
        then = then[[name for name in then if not name.endswith(("_low", "_high"))]]
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-7, atol=0)


def test_a_run_of_every_released_experiment_is_kept():
    assert {folder.name for folder in RELEASED_RUNS} == EXPERIMENTS.keys() - {"latency"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "folder", RELEASED_RUNS, ids=lambda path: f"{path.parent.name}-{path.name}"
)
@pytest.mark.usefixtures("svg_only")
def test_a_released_run_gives_its_table_again_without_its_files(folder, cli):
    shutil.copy(folder / "campaign.sqlite", ".")
    assert cli("report", ".").exit_code == 0
    assert "<figure>" in Path("report.html").read_text("utf-8")
    for table in folder.glob("*.csv"):
        assert_holds(folder, Path(table.name))


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0"])
@pytest.mark.parametrize("name", ["threshold_sweep", "code_comparison"])
def test_a_released_config_still_gives_its_columns(name, release, tmp_path):
    folder = Path(__file__).parent / release / name
    shutil.copy(folder / "campaign.sqlite", tmp_path)
    sim.run(sim.load(tmp_path).config, tmp_path / "again", workers=1)
    assert_holds(folder, tmp_path / "again" / "results.csv")
