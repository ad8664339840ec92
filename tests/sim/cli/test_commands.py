import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import save_image_model, save_language_model

import sim
from sim.config import examples
from sim.experiments.latency import work as latency
from sim.files.yaml import read_document


def assert_reads_like_a_note(page):
    """Each verdict is one or two short sentences, few notes follow it, and headings are short."""

    def texts(pattern, within=page):
        found = re.findall(pattern, within, re.S)
        return [html.unescape(re.sub("<[^>]+>", "", text)) for text in found]

    verdicts = texts('<p class="lead">(.*?)</p>')
    assert len(verdicts) == page.count('<section id="part-')
    for verdict in verdicts:
        assert 1 <= len(re.findall(r"\.(?: |$)", verdict)) <= 2, verdict
        assert len(verdict.split()) <= 45, verdict
    for notes in re.findall(r'<div class="notes">\s*(<ul>.*?</ul>)', page, re.S):
        assert len(texts("<li>(.*?)</li>", notes)) <= 3, notes
    headings = texts(r'<th(?: class="\w+")?(?: colspan="\d+")?>(.*?)</th>')
    assert len(max(headings, key=len)) <= 24, headings


@pytest.mark.slow
@pytest.mark.usefixtures("svg_only")
def test_the_demo_runs_its_experiments_into_one_page(cli, monkeypatch):
    smaller = {
        "fault_injection": {"budget.chips": 6},
        "chip_ratio": {"budget.chips": 4, "sweep.decoder.ratio": [70, 300, 900]},
        "latency": {"sweep.code.n": [9, 33], "budget.seconds": 0.02},
        "threshold_sweep": {"budget.trials": 2000},
        "lifetime": {"weights.random.rows": 16, "cases": [{"repair.method": "rewrite"}]},
    }
    for name, changes in smaller.items():
        usual = examples.DEMO_OVERRIDES.get(name, {})
        monkeypatch.setitem(examples.DEMO_OVERRIDES, name, usual | changes)
    result = cli("demo", "--out", "out")
    assert result.stdout.endswith(f"Report: {Path('out/report.html').resolve()}\n")
    page = Path("out/report.html").read_text(encoding="utf-8")
    findings = (
        "With shorts, the code",
        "Set for Δ/δ = 70",
        "inside the compiled loop",
        "broke no guarantee",
        "Scrubbing with rewriting",
        "On a healthy chip, the code costs",
    )
    places = [page.index(finding) for finding in findings]
    assert places == sorted(places)
    assert_reads_like_a_note(page)
    assert result.stdout.count("on HERMES") == page.count('colspan="3">on HERMES') == 4
    assert page.count("<figure>") == len(list(Path("out/figures").glob("*.svg"))) >= 6


def test_the_readme_opens_with_a_command_for_each_job_of_the_demo():
    opening = (Path(__file__).parents[3] / "README.md").read_text("utf-8").splitlines()[:60]
    named = re.findall(r"^crossbar-ecc run configs/(\w+)\.yaml", "\n".join(opening), re.M)
    assert named == list(examples.DEMO[:3])


SMALLER = {
    "threshold_sweep": {"budget.trials": 500},
    "fault_injection": {"budget.chips": 2, "budget.reads": 600},
    "code_comparison": {"sweep.code.k": [8, 12]},
    "network": {"budget.chips": 1},
    "throughput": {"budget.reads": 50},
    "lifetime": {"budget.chips": 1, "life.checkpoints": 2},
}
RECOMMENDING = ("recommend", "recommend_model")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", sorted(examples.shipped().keys() - {*RECOMMENDING, *examples.DEMO})
)
@pytest.mark.usefixtures("each_kind_of_figure")
def test_a_shipped_config_runs(name, tmp_path):
    path = examples.example(name)
    overrides = dict(SMALLER[read_document(path).data["experiment"]])
    if name in ("coverage", "daffodil", "protection", "repair", "wires"):
        overrides = overrides | {"calibration.reads": 1024}
    if name in ("daffodil", "repair", "wires"):
        overrides = overrides | {"repair.reads": 1024}
    if name in ("network", "network_survival"):
        overrides = overrides | {"calibration.reads": 512}
    if name == "coverage":
        overrides = overrides | {
            "crossbar.adc_bits": 8,
            "crossbar.device": "pcm",
            "faults.kind": "short",
        }
    if name == "wires":
        overrides = overrides | {
            "faults.multiple": 10,
            "weights.random": {"rows": 24, "columns": 20},
        }
    if name == "mappings":
        overrides = overrides | {
            "weights.random": {"rows": 16, "columns": 12},
            "sweep": {"crossbar.mapping": ["offset", "offset_column"]},
        }
    if name == "where_the_code_pays":
        overrides = overrides | {"sweep.crossbar.adc_bits": [8], "budget.chips": 1}
    if name in ("daffodil", "repair", "isaac", "prime"):
        overrides = overrides | {"weights.random": {"rows": 24, "columns": 30}}
    if name in ("protection", "silent_errors", "transients", "where_the_code_pays"):
        overrides = overrides | {"weights.random": {"rows": 24, "columns": 20}}
        overrides |= {"calibration.reads": 256, "budget.reads": 100}
    if name in ("network_life", "network_survival", "distilgpt2"):
        cases = read_document(path).data["cases"]
        briefly = {"training": {"steps": 5}}
        overrides = overrides | {"cases": [c | briefly if "training" in c else c for c in cases]}
    if name == "network_transients":
        overrides |= {"cases": read_document(path).data["cases"][-2:]}
    if name == "network_life":
        overrides |= {"life.years": 0.1, "faults.rate": 0.001}
    if name in ("lifetime_hard", "whole_life"):
        overrides = overrides | {"weights.random": {"rows": 16, "columns": 14}, "life.years": 0.1}
    if name in (
        "distilgpt2",
        "distilgpt2_life",
        "distilgpt2_transients",
        "resnet50",
    ):  # Tiny ones stand in, so that nothing is downloaded.
        save = save_image_model if name == "resnet50" else save_language_model
        save(tmp_path / "model", width=8)
        overrides = overrides | {"pretrained.name": str(tmp_path / "model"), "faults.rate": 0.01}
        overrides |= {"pretrained.test_samples": 2, "calibration.reads": 4}
    if read_document(path).data.get("sampling") == "stratified":
        overrides = overrides | {"budget.chips": 8, "faults.rate": 1e-4, "faults.kind": "short"}
    results = sim.run(path, tmp_path, overrides=overrides, workers=1)
    assert not results.partial
    page = results.report.read_text(encoding="utf-8")
    assert "<figure>" in page
    assert_reads_like_a_note(page)


@pytest.mark.slow
@pytest.mark.usefixtures("svg_only")
def test_the_shipped_recommendation_runs(tmp_path):
    overrides = {"recommend.families": ["construction1"], "budget.chips": 2, "budget.reads": 200}
    overrides |= {"weights.random.rows": 32, "calibration.reads": 512}
    advice = sim.recommend(examples.example("recommend"), tmp_path, overrides=overrides, workers=1)
    assert advice.config.exists()
    assert {row["cost_model"] for row in advice.candidates} == {"circuit", "operations"}
    assert_reads_like_a_note((tmp_path / "report.html").read_text("utf-8"))


@pytest.mark.slow
@pytest.mark.usefixtures("svg_only")
def test_the_shipped_recommendation_for_a_model_runs(tmp_path):
    overrides = {"budget.chips": 1, "calibration.reads": 256, "life.checkpoints": 1}
    overrides |= {"training.steps": 5, "code": "none", "scrub": None, "faults.rate": 0.005}
    overrides |= {"recommend.extra_columns": 0.1, "recommend.target.metric": 0.9}
    path = examples.example("recommend_model")
    advice = sim.recommend(path, tmp_path, overrides=overrides, workers=1)
    assert {row["protection"] for row in advice.candidates} >= {"none", "training", "refreshing"}
    assert advice.findings[0].startswith("No protection is needed")
    assert advice.promised["end_accuracy"] > 0.9


def test_example_lists_and_prints(cli):
    assert all(name in cli("example").stdout for name in examples.shipped())
    assert cli("example", "throughput").stdout_bytes == examples.example("throughput").read_bytes()
    assert "Did you mean 'throughput'" in cli("example", "thruput").stderr


def test_code_prints_the_figures_of_a_family_or_a_file(cli):
    lines = [" ".join(line.split()) for line in cli("code", "construction1").stdout.splitlines()]
    assert "exact Γ₂ = 679.809, where Theorem 1's bound is 1322.46" in lines
    assert {"D₁, the paper's thresholds 1438.76 11", "D₁, tight thresholds 739.59 10"} <= set(lines)
    assert "weight-2 decoder 44 6" in " ".join(cli("code", "weight2", "--n", 132).stdout.split())
    np.savetxt("g.csv", np.ones((1, 3)), delimiter=",")
    assert "exact Γ₂ = 4," in cli("code", "g.csv", "--set", "holds=G", "--heights").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["code", "constrution1"], "Did you mean 'construction1'"),
        (["code", "mds", "--n", 9, "--k", 7], "not both"),
        (["code", "absent.npy"], "no such file"),
        (["report", "."], "holds no results"),
        (["run", "absent.yaml"], "no such file"),
        (["run", "c.yaml", "--set", "seed"], "KEY=VALUE"),
        (["run", "c.yaml", "--workers", 0], "at least 1"),
    ],
)
def test_a_bad_argument_exits_2(arguments, message, cli):
    result = cli(*arguments)
    assert (result.exit_code, message in result.stderr) == (2, True)


@pytest.mark.slow
def test_bench_prints_a_row_for_each_length(cli, monkeypatch):
    monkeypatch.setattr(latency, "_ENTRIES", 10_000)
    monkeypatch.setattr(latency, "_batches", lambda point, decoder, words, ns: list(words[:10]))
    rows = [line.split() for line in cli("bench").stdout.splitlines()]
    assert [row[0] for row in rows if len(row) == 5] == ["9", "33", "129", "513", "2049"]
    cli("bench", "weight2", "--n", "30,56", "--n", 12, "--csv", "times.csv")
    table = pd.read_csv("times.csv")
    assert (list(table["n"]), {*table["decoder"]}) == ([30, 56, 12], {"Weight2Decoder"})
    assert (
        "IntegerDecoder"
        in cli("bench", "--n", 19, "--decoder", "integer", "--set", "code.bits=6").stdout
    )
    assert (
        cli("bench", "--n", "many").exit_code == cli("bench", "--decoder", "weight2").exit_code == 2
    )


def test_the_schema_accepts_the_shipped_configs_and_not_a_typo(cli):
    from jsonschema import Draft202012Validator

    validator = Draft202012Validator(json.loads(cli("schema").stdout))
    for path in examples.shipped().values():
        validator.validate(read_document(path).data)
    assert not validator.is_valid({"experiment": "throughput", "pipeline": {"read_nss": 1}})
