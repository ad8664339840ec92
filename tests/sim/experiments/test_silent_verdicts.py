"""The verdict and `recommend` weigh silent errors as well as the RMS."""

import pytest
from support import REALISTIC

import sim
from sim.experiments.chips import silent_ranking

CHIPS = {
    "weights": {"random": {"rows": 24, "columns": 14}},
    "crossbar": REALISTIC | {"adc_bits": 10, "adc_headroom": 8},
    "calibration": {"reads": 400},
    "budget": {"chips": 8, "reads": 200},
}
RARE = {"kind": "transient", "rate": 1e-9, "multiple": {"from": 5, "to": 30}}
RETRY = {"thresholds": "statistical", "correction": "retry", "false_alarm": 1e-9}


def story_of(folder, **config):
    config = CHIPS | {"experiment": "fault_injection"} | config
    results = sim.run(config, folder, workers=1, progress=False)
    return results, results.story()


@pytest.mark.slow
def test_against_rare_transients_a_checksum_is_found_to_be_enough(tmp_path):
    sweep = {"code.family": ["detection", "construction1"]}
    results, story = story_of(tmp_path, faults=RARE, decoder=RETRY, sweep=sweep)
    checksum = results[0]
    assert checksum["error_corrected"] > 0.9 * checksum["error_unprotected"]
    rates = [f"{checksum[name]:.2g}" for name in ("unprotected_silent_rate", "silent_rate")]
    assert story.findings[0].startswith(
        "The checksum and retry cuts the rate of silent errors from {} to {}".format(*rates)
    )
    assert "A checksum is enough here" in " ".join(story.findings[:2])
    headings, *rows = story.tables[0].cells
    assert [row[headings.index("silent errors")].split()[0] for row in rows[:2]] == rates


@pytest.mark.slow
def test_a_checksum_that_flags_every_read_is_not_called_a_cure(tmp_path):
    cases = [{"code.family": "detection", "decoder.correction": "none"}, {"code.family": "weight2"}]
    faults = {"kind": "short", "count": 1, "multiple": 20}
    decoder = {"thresholds": "statistical"}
    results, story = story_of(tmp_path, faults=faults, decoder=decoder, cases=cases)
    flagging = results[0]
    assert flagging["silent_rate"] < flagging["unprotected_silent_rate"] / 2
    assert flagging["flagged_reads_rate"] > 0.5
    assert story.findings[0].startswith("The code keeps the chip as accurate as a healthy one")
    assert "checksum" not in " ".join(story.findings[:2])
    assert {"silent errors", "flagged"} <= {*story.tables[0].cells[0]}


def test_rates_within_a_factor_of_two_tie_and_so_do_negligible_ones():
    def tied(*rates):
        rows = [{"silent_rate": rate, "unprotected_silent_rate": 1.0} for rate in rates]
        return [row["silent_rate"] for row in silent_ranking.with_fewest_silent_errors(rows, dict)]

    assert tied(0.1, 0.19, 0.21) == [0.1, 0.19]
    assert tied(1e-9, 9e-4, 2e-3) == [1e-9, 9e-4]


@pytest.mark.slow
def test_recommend_finds_what_the_rms_cannot_see(tmp_path):
    goal = {"extra_columns": 0.08, "false_alarm": 1e-9}
    advice = sim.recommend(
        CHIPS | {"faults": RARE, "recommend": goal}, tmp_path, workers=1, progress=False
    )
    assert all(row["error_corrected"] > 0.9 * row["error_unprotected"] for row in advice.candidates)
    assert {"none", "detection"} <= {row["code"] for row in advice.candidates}
    assert (advice.promised["code"], advice.promised["ranked_by"]) == ("detection", "silent errors")
    assert advice.promised["silent_high"] < advice.promised["unprotected_silent_low"] / 2
    assert "It takes the rate of silent errors from" in advice.findings[0]


@pytest.mark.slow
def test_false_alarms_are_counted_as_flags_or_as_harm(tmp_path):
    decoder = {"thresholds": "statistical", "false_alarm": 1e-4}
    sweep = {"decoder.correction": ["none", "subtract"]}
    tolerance = {"sigmas": 7}
    results, story = story_of(
        tmp_path, faults=RARE, decoder=decoder, sweep=sweep, tolerance=tolerance
    )
    assert 2e-5 < results[0]["flagged_reads_rate"] < 5e-4
    assert "flagged" in story.tables[0].cells[0]
    assert "Silent errors become more frequent with the code" in " ".join(story.findings[:2])
