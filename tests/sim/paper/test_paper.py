from pathlib import Path

import pandas as pd
import pytest

import ecc
from sim.paper import table1, theorems, worst_noise


@pytest.fixture(autouse=True)
def smaller(monkeypatch):
    entries = [
        entry._replace(lengths=entry.lengths[:3]) if "/" in entry.gamma else entry
        for entry in table1.ENTRIES
    ]
    monkeypatch.setattr(table1, "ENTRIES", entries)
    monkeypatch.setattr(worst_noise, "WORDS", 20_000)
    monkeypatch.setattr(worst_noise, "_SIZES", [400.0, 1600.0])


@pytest.mark.slow
@pytest.mark.usefixtures("svg_only")
def test_the_paper_holds(cli):
    Path("out").mkdir()
    Path("out/report.html").write_text("mine")
    result = cli("paper", "--out", "out")
    assert result.exit_code == 0
    lines = [line.split() for line in result.stdout.splitlines()]
    exponents = {line[-7]: line[-1] for line in lines if {"mds", "construction1"} & {*line[-7:-6]}}
    assert exponents == {"mds": "2.00", "construction1": "1.50"}
    assert "We lack the row" in result.stdout
    checks = pd.read_csv("out/paper.csv")
    assert checks["holds"].all()
    at_129 = checks[(checks["statement"] == "Theorem 3") & (checks["n"] == 129)]
    assert at_129[["measured", "bound"]].round(1).to_numpy().tolist() == [
        [679.8, 1322.5],
        [739.6, 1438.8],
    ]
    assert Path("out/report.html").read_text("utf-8").count("<figure>") == 3
    assert Path("out/report.1.html").read_text() == "mine"


def test_a_height_above_its_bound_fails_the_command(cli, monkeypatch):
    real = ecc.gamma
    monkeypatch.setattr(ecc, "gamma", lambda code, m: 2 * real(code, m))
    result = cli("paper")
    assert result.exit_code == 1
    assert " ".join(result.stdout.split()).count("These checks FAILED") == 3


def test_a_threshold_that_is_too_low_fails_its_checks(monkeypatch):
    real = ecc.D1Decoder.locate_all

    def hasty(decoder, words):
        return real(decoder, 1.01 * words)

    monkeypatch.setattr(ecc.D1Decoder, "locate_all", hasty)
    assert [check.holds for check in worst_noise.worst_noise().checks] == [True, False, True, True]
    monkeypatch.setattr(theorems, "_least_ratio_of_d1", lambda code: 1e4)
    assert not any(check.holds for check in theorems.theorem2().checks)


def test_the_folder_of_a_run_is_refused(cli):
    Path("out").mkdir()
    Path("out/campaign.sqlite").touch()
    assert "holds other results" in cli("paper", "--out", "out").stderr
