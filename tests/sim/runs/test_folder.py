"""An output folder holds the tables of its latest results, and keeps the user's own files."""

import shutil
from pathlib import Path

import pytest

import sim

CHIP = {
    "weights": {"random": {"rows": 8, "columns": 6}},
    "code": "none",
    "faults": {"kind": "stuck_on", "count": 2},
    "calibration": {"reads": 20},
    "budget": {"chips": 2, "reads": 20},
}
LIFE = CHIP | {"experiment": "lifetime", "life": {"checkpoints": 1, "looks": 0}, "scrub": {}}
OTHER = {"experiment": "code_comparison", "code": {"n": 9}}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sim.runs.publishing.write_page", lambda *arguments: None)
        for name, config in {"life": LIFE, "other": OTHER}.items():
            for seed in (1, 2):
                sim.run(config | {"seed": seed}, folder / f"{name}{seed}", workers=1)
    return folder


@pytest.fixture(autouse=True)
def beside_the_runs(runs, tmp_path, monkeypatch):
    shutil.copytree(runs, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def tables(folder):
    return sorted(path.name for path in Path(folder).glob("*.csv"))


def test_another_experiment_removes_a_lifes_tables_and_a_redraw_brings_them_back(cli):
    assert tables("life1") == ["differences.csv", "life.csv", "results.csv"]
    sim.run(OTHER, "life1", workers=1)
    assert tables("life1") == ["results.csv"]
    assert cli("report", "life1", "--run", 1).exit_code == 0
    assert tables("life1") == ["differences.csv", "life.csv", "results.csv"]
    assert cli("report", "life1").exit_code == 0
    assert tables("life1") == ["results.csv"]


def test_another_comparison_removes_a_comparisons_tables():
    sim.compare(["life1", "life2"], "both")
    sim.compare(["life1", "life2"], "both")
    assert tables("both") == ["differences.csv", "life.csv", "results.csv"]
    sim.compare(["other1", "other2"], "both")
    assert tables("both") == ["results.csv"]


def test_a_run_removes_a_comparisons_tables():
    sim.compare(["life1", "life2"], "both")
    sim.run(OTHER, "both", workers=1)
    assert tables("both") == ["results.1.csv", "results.csv"]
    assert not Path("both/compared.txt").exists()


def test_a_users_copy_of_a_table_stays_where_no_life_was_published():
    content = Path("life1/life.csv").read_bytes()
    Path("both").mkdir()
    for folder in ("other1", "both"):
        Path(folder, "life.csv").write_bytes(content)
    sim.run(OTHER, "other1", workers=1)
    for _ in range(2):
        sim.compare(["other1", "other2"], "both")
    assert Path("other1/life.csv").read_bytes() == Path("both/life.csv").read_bytes() == content
    sim.run(LIFE, "other1", workers=1)
    assert Path("other1/life.1.csv").read_bytes() == content


@pytest.mark.parametrize("name", ["life", "differences"])
def test_a_users_file_in_a_lifes_folder_is_neither_removed_nor_overwritten(name, cli):
    Path(f"life1/{name}.csv").write_text("mine,too\n1,2\n")
    sim.run(OTHER, "life1", workers=1)
    assert tables("life1") == [f"{name}.csv", "results.csv"]
    assert cli("report", "life1", "--run", 1).exit_code == 0
    assert Path(f"life1/{name}.1.csv").read_text() == "mine,too\n1,2\n"
