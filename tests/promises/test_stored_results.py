"""Results that an earlier release stored must open, whole, in every later one."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import sim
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


@pytest.mark.parametrize("run", range(1, len(FORMAT_1) + 1))
def test_format_1_opens_and_draws(run, tmp_path):
    with closing(sqlite3.connect(tmp_path / "campaign.sqlite")) as connection:
        connection.executescript((Path(__file__).parent / "format_1.sql").read_text())
    results, (column, value) = sim.load(tmp_path, run), FORMAT_1[run - 1]
    assert not results.partial
    assert results[-1][column] == pytest.approx(value, rel=1e-9)
    assert publish(results).story.plots
