"""A run first says what was run and what came of it, fits 100 columns, and shows its progress."""

import json
import re
from pathlib import Path

import pytest

import sim
from sim.campaign.runner import run_missing
from sim.campaign.store import open_store
from sim.campaign.track import Track
from sim.campaign.workers import open_workers
from sim.cli.terminal import print_table
from sim.config import load_campaign
from sim.report.numbers import WithInterval

CHIP = {
    "weights": {"random": {"rows": 12, "columns": 10}},
    "crossbar": {"variation": 0.02, "adc_bits": 10},
    "faults": {"kind": "stuck_on", "rate": 0.02},
    "calibration": {"reads": 100},
}
CASES = {
    "fault_injection": (
        CHIP | {"budget": {"chips": 2, "reads": 50}, "sweep": {"crossbar.adc_bits": [8, 10]}},
        "2 chips with 12×10 random weights, and 2% of the devices stuck on. Varied: ADC bits.",
    ),
    "lifetime": (
        CHIP | {"budget": {"chips": 1, "reads": 50}, "scrub": {}, "life": {"checkpoints": 2}},
        "1 chip with 12×10 random weights, and 2% of the devices stuck on over 10 years.",
    ),
    "throughput": (
        CHIP | {"budget": {"reads": 50}, "faults": {"kind": "short", "count": 2}},
        "1 chip with 12×10 random weights, and 2 shorts.",
    ),
    "network": (
        {
            "budget": {"chips": 1},
            "calibration": {"reads": 200},
            "faults": {"kind": "short", "count": 9},
        },
        "1 chip with the digits network, and 9 shorts.",
    ),
    "threshold_sweep": (
        {"budget": {"trials": 50}, "sweep": {"outlier.ratio": [0, 900]}},
        "100 words of the code Construction 1, with 129 columns of which 3 are parity, under "
        "uniform noise. Varied: outlier size |e|/δ.",
    ),
    "code_comparison": (
        {"code": {"n": 9}},
        "The exact figures of 1 code, of 9 columns: Construction 1.",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("ignore::sim.ChipWarning")
def test_the_setup_and_the_verdict_come_first_in_the_terminal_and_on_the_page(name, cli):
    sections, expected = CASES[name]
    Path("c.yaml").write_text(json.dumps({"experiment": name} | sections))
    lines = cli("run", "c.yaml", "--out", "o", "--workers", 1).stdout.splitlines()
    verdict = sim.load("o").story().findings[0]
    assert " ".join(lines).startswith(f"{expected} {verdict}")
    assert len(re.findall(r"\.( |$)", verdict)) <= 2
    printed = "\n".join(lines)
    assert "faults" not in sections or re.search(r"(?s)bare array.*HERMES.*energy.*area", printed)
    assert max(map(len, lines[:-1])) <= 100
    page = Path("o/report.html").read_text("utf-8").partition("<main>")[2]
    assert page.index(expected) < page.index('"lead"') < page.index("<figure>") < page.index("<dl>")


def test_a_wide_table_is_printed_in_parts_and_loses_nothing(capsys):
    cells = [[WithInterval.of(f"{r}.{c}25", "0.001", "9.999") for c in range(12)] for r in range(3)]
    names = [f"a point with a rather long name, which ends in key{r}" for r in range(3)]
    headings = ["point", *(f"the heading of column{c}" for c in range(12))]
    print_table([headings, *([name, *row] for name, row in zip(names, cells, strict=True))])
    printed = capsys.readouterr().out
    assert max(map(len, printed.splitlines())) <= 100
    assert all(printed.count(f" {cell.value}") == 1 for row in cells for cell in row)
    assert printed.count("(0.001 to 9.999)") == 36
    assert printed.count("key2") == printed.count("key0") > 1


@pytest.mark.parametrize("name", ["lifetime", "fault_injection", "network", "throughput"])
def test_progress_moves_within_one_chunk(name, tmp_path):
    sections = {key: value for key, value in CASES[name][0].items() if key != "sweep"}
    one_chip = {} if name == "throughput" else {"budget.chips": 1}
    ((_, point),) = load_campaign({"experiment": name} | sections, one_chip).points
    seen = []
    with open_store(tmp_path, create=True) as store, open_workers(1, None) as workers:
        run_missing([Track(point, "key")], store, workers, seen.append)
    assert len({share for share in seen if 0 < share < 1}) >= 2
    assert 0 <= min(seen) <= max(seen) == 1
