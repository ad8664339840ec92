"""`crossbar-ecc circuit`, as a designer uses it."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecc
from sim.coding.codes import CodeConfig
from sim.config import load_campaign
from sim.experiments.chips.life import MatrixLife

needs_icarus = pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus is not installed")
CHIP = """
experiment: lifetime
weights: {random: {rows: 16, columns: 12}}
code: {family: screened}
decoder: {thresholds: statistical}
crossbar: {rows: 8, variation: 0.02, read_noise: 0.01, adc_bits: 8}
calibration: {reads: 200, baseline: false}
scrub: {}
"""


def written(cli, *arguments, out="c"):
    result = cli("circuit", *arguments, "--out", out, "--no-synthesis")
    assert result.exit_code == 0, result.stderr
    return result.stdout, pd.read_csv(f"{out}/figures.csv").to_dict("records")[0]


def bench(text, folder="c"):
    Path(folder, "tried.v").write_text(text, "utf-8")
    subprocess.run(
        ["iverilog", "-g2012", "-o", "bench", "bench.v", "tried.v"], cwd=folder, check=True
    )
    return subprocess.run(["vvp", "bench"], cwd=folder, capture_output=True, text=True)


def matrix(name):
    return np.loadtxt(f"c/{name}.csv", delimiter=",", dtype=int, ndmin=2)


@pytest.mark.slow
def test_the_command_prints_cycles_and_gates(cli):
    result = cli("circuit", "construction1", "--n", 9, "--lanes", 1, "--words", 9, "--out", "c")
    (figures,) = pd.read_csv("c/figures.csv").to_dict("records")
    assert (figures["cycles_clean"], figures["cycles_searched"]) == (10, 19)
    assert figures["cells"] > 10 * figures["flip_flops"] > 10 * figures["logic_depth"] / 3 > 0
    assert "logic depth" in result.stdout
    assert "not measured" in result.stdout
    decoder = ecc.IntegerDecoder(ecc.Code(matrix("H"), parity=range(6, 9)))
    assert figures["guarantee_ratio"] == pytest.approx(2 * decoder.guarantee)


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize(
    ("arguments", "words", "mistakes"),
    [
        ("construction1 --n 19 --lanes 2", 2000, [(" > ", " >= "), (" * ", " + ")]),
        ("construction1 --n 11 --design wired", 500, [(" > ", " >= "), (" + ", " - ")]),
        ("screened --n 11 --lanes 3 --tiles 3", 900, [(" > ", " >= "), (" * ", " + ")]),
        ("detection --n 19 --lanes 4", 500, [(" > ", " >= "), (" + ", " | ")]),
    ],
    ids=["multiplying", "wired", "shared", "checker"],
)
def test_the_bench_passes_and_a_planted_error_fails_it(arguments, words, mistakes, cli):
    written(cli, *arguments.split(), "--words", words)
    text = Path("c/decoder.v").read_text("utf-8")
    assert f"PASS: {words} words" in bench(text).stdout
    for right, wrong in mistakes:
        failed = bench(text.replace(right, wrong, -1 if ">" in right else 1))
        assert (failed.returncode, "FAIL" in failed.stdout) == (1, True)


@pytest.mark.slow
@needs_icarus
def test_two_named_decoders_sit_in_one_design(cli):
    for name, n in (("short_one", 9), ("long_one", 17)):
        written(cli, "screened", "--n", n, "--name", name, "--words", 20, out=name)
    both = "".join(Path(name, f"{name}.v").read_text("utf-8") for name in ("short_one", "long_one"))
    assert "PASS: 20 words" in bench(both, "long_one").stdout


def test_the_files_give_the_circuits_verdicts_in_plain_numpy(cli):
    written(cli, "construction1", "--n", 19, "--lanes", 1, "--words", 300)
    samples, verdicts = (
        np.array([int(line, 16) for line in Path(f"c/{name}.hex").read_text().split()])
        for name in ("words", "verdicts")
    )
    scores = np.abs(samples.astype(np.int8).reshape(-1, 19) @ matrix("H").T @ matrix("scores"))
    speaks = scores.max(axis=1) > json.loads(Path("c/thresholds.json").read_text())["threshold"]
    assert (verdicts % 64 == np.where(speaks, scores.argmax(axis=1), 63)).all()


@pytest.mark.slow
@pytest.mark.parametrize("family", ["construction1", "screened", "mds", "packing"])
def test_h_reads_back_in_the_same_order(family, cli):
    written(cli, family, "--n", 33, "--words", 9)
    assert (matrix("H") == CodeConfig(file="c/H.csv").build().H).all()
    written(cli, "c/H.csv", "--words", 9, out="again")
    assert Path("again/H.csv").read_text() == Path("c/H.csv").read_text()
    assert not Path("again/order.csv").exists()


@pytest.mark.slow
def test_the_default_design_locates_what_its_adc_shows_and_a_blind_one_is_marked(cli):
    def named_share():
        scores = np.abs(127 * matrix("H").T @ matrix("scores"))
        speaks = scores.max(axis=1) > json.loads(Path("c/thresholds.json").read_text())["threshold"]
        return (speaks & (scores.argmax(axis=1) == np.arange(129))).mean()

    printed, figures = written(cli, "construction1", "--words", 9)
    assert (named_share(), figures["word_bits"]) == (1, 8)
    assert "proves nothing" in printed
    assert pd.isna(figures["guarantee_ratio"])
    printed, figures = written(cli, "construction1", "--words", 9, "--proven")
    assert named_share() == 0
    for text in (printed, figures["warning"], Path("c/decoder.v").read_text("utf-8")[:999]):
        assert "cannot see a single outlier in any column" in text
    printed, figures = written(cli, "construction1", "--words", 9, "--word-bits", 9)
    assert figures["guarantee_ratio"] > 700
    assert "WARNING" not in printed


@pytest.mark.slow
@pytest.mark.parametrize("family", ["screened", "detection", "none"])
def test_a_config_gives_the_circuit_of_its_own_chip(family, cli):
    Path("chip.yaml").write_text(CHIP)
    overrides = {"code.family": family} | ({"decoder": {}} if family == "none" else {})
    flags = [part for key, value in overrides.items() for part in ("--set", f"{key}={value}")]
    _, figures = written(cli, "chip.yaml", "--words", 120, *flags)
    assert (figures["design"], figures["tiles"]) == ("shared", 2)
    if family != "none":
        config = load_campaign("chip.yaml", overrides | {"pipeline.decoder": "circuit"}).points[0][
            1
        ]
        tile = MatrixLife(config, 0).protected.tiles[1]
        # The ADC's codes of the programmed weights are words of that H.
        assert np.abs(tile.weights @ matrix("H_tile1").T).max() < 1e-9
    if shutil.which("iverilog"):
        assert "PASS: 120 words" in bench(Path("c/decoder.v").read_text("utf-8")).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("mds --n 5 --name 2nd", "no digit first"),
        ("mds --n 5 --name module", "belongs to Verilog"),
        ("mds --n 5 --design small", "takes multiplying, wired, shared"),
        ("mds --n 5 --tiles 4", "--tiles does nothing"),
        ("mds --n 5 --design wired --lanes 2", "--lanes does nothing"),
        ("weight2 --n 9 --design shared", "last row of H with no zero"),
        ("detection --design wired", "only a checker"),
        ("mds --n 5 --node-nm 45", "needs --liberty"),
        ("mds --n 5 --proven --false-alarm 0.1", "not both"),
        ("chip.yaml --lanes 2", "pipeline.decoder_lanes"),
        ("chip.yaml --set code.family=none --set decoder={} --set scrub=null", "no decoder"),
    ],
)
def test_misuse_is_explained(arguments, message, cli):
    Path("chip.yaml").write_text(CHIP)
    result = cli("circuit", *arguments.split(), "--out", "c")
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert not Path("c").exists()
