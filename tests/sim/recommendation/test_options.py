"""`recommend` knows every protecting setting, and leaves the user's own as they are."""

from functools import cache
from pathlib import Path

import pytest
from pydantic import BaseModel

import sim
from crossbar.settings import Protects, marked_keys, models_in
from sim.config import load_campaign
from sim.experiments import EXPERIMENTS
from sim.recommendation import QUESTIONS
from sim.recommendation.options import protections, tunings
from sim.recommendation.trials import PLAIN

LAYER = {
    "weights": {"random": {"rows": 16, "columns": 14}},
    "crossbar": {"variation": 0.02, "adc_bits": 8, "adc_noise_steps": 1},
    "faults": [
        {"kind": "stuck_on", "rate": 0.01, "born": True},
        {"kind": "short", "rate": 0.001},
        {"kind": "transient", "rate": 0.001},
    ],
    "recommend": {"families": None, "extra_columns": 1},
}
LIFE = LAYER | {"life": {"years": 1}, "crossbar": LAYER["crossbar"] | {"device": "pcm"}}
#: Marked as protecting, but not a choice of protection.
NO_CHOICE = {
    "crossbar.endurance": "a fact of the devices",
    "pipeline": "the price list",
    "search": "a further measurement",
}
#: These only tune a protection that is tried. They keep their defaults, or the user's values.
LEFT_ALONE = {
    "crossbar": "correct_above",
    "calibration": "reads quantile",
    "decoder": "ratio theta corrects detects delta sigmas options check_every",
    "repair": "reads rounds correct_above most_digital_share",
    "scrub": "false_alarm adc_range",
    "training": "clip faults steps batch learning_rate",
}


def question_of(config):
    name = "lifetime" if "life" in config else "network" if "model" in config else "fault_injection"
    return QUESTIONS[name].model_validate(config)


def options_of(config):
    """Each protection with its config, and then each way to tune it."""
    question = question_of(config)
    given = {key: value for key, value in config.items() if key != "recommend"}
    given["experiment"] = question.experiment
    harm = {"layer_errors": {name: {"healthy": 1, "faulty": 2} for name in "ab"}}
    for option in protections(question, [14]):
        candidate = PLAIN.plus(option)
        yield option, candidate.config(given)
        is_scrubbed_code = "life" in config and "code" in option.changes
        point = EXPERIMENTS[question.experiment].model_validate(
            candidate.config(given) | ({"scrub": {}} if is_scrubbed_code else {})
        )
        for tuning in tunings(question, point, harm):
            yield tuning, candidate.plus(tuning).config(given)


@cache
def keys_tried():
    model = {key: value for key, value in LAYER.items() if key != "weights"} | {"model": "digits"}
    keys = set()
    for config in (LAYER, LIFE, model):
        for option, _ in options_of(config):
            for key, value in option.changes.items():
                keys |= {key, key.partition(".")[0]}
                keys |= {f"{key}.{name}" for name in value} if isinstance(value, dict) else set()
    return keys


def protecting_keys():
    """Each marked key. A marked section counts with its own keys, but for a code's geometry."""
    for question in QUESTIONS.values():
        for key in set(marked_keys(question, Protects)) - NO_CHOICE.keys():
            yield key
            if key in question.model_fields and key != "code":
                section = next(models_in(question.model_fields[key].annotation), BaseModel)
                yield from (f"{key}.{name}" for name in section.model_fields)


def test_every_protecting_setting_is_tried_or_is_listed_above():
    left_alone = {f"{part}.{name}" for part, names in LEFT_ALONE.items() for name in names.split()}
    assert set(protecting_keys()) - keys_tried() == left_alone
    assert "by_layer" in keys_tried()


def test_the_manual_has_every_protecting_setting_in_its_table():
    page = Path(sim.__file__).parent.parent / "docs" / "how-to" / "protection.md"
    table = page.read_text("utf-8").split("\n## ")[1]
    marked = {key for question in QUESTIONS.values() for key in marked_keys(question, Protects)}
    assert {key for key in marked if f"`{key}" not in table} == {"pipeline", "search"}


def test_the_users_own_settings_are_kept_and_null_rules_a_protection_out():
    own = {"scrub": {"every_s": 600}, "repair": {"method": "partner"}, "refresh": None}
    hardware = LIFE["crossbar"] | {"programming": "compensated", "spares": 1, "endurance": 99}
    tried = list(options_of(LIFE | own | {"crossbar": hardware, "code": "none"}))
    scrubbed = [config for _, config in tried if "scrub" in config]
    assert 0 < len(scrubbed) < len(tried)
    for config in scrubbed:
        assert (config["scrub"]["every_s"], config["repair"]["method"]) == (600, "partner")
        assert config["crossbar"]["endurance"] == 99
    for option, config in tried:
        assert "refresh" not in config
        assert config["code"] == {"family": "none"}
        assert (config["crossbar"]["programming"], config["crossbar"]["spares"]) == (
            "compensated",
            1,
        )
        if option.name.startswith(("scrubbing", "retry")):
            load_campaign(config)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"code": {"family": "mds"}}, r"code\.family: does nothing here"),
        ({"cases": [{}]}, "cases: remove it"),
        ({"experiment": "latency"}, "takes one of"),
        ({"recommend": {"target": {}}}, "exactly one of"),
        ({"recommend": {"target": {"metric": 0.9}}}, "needs a `model`"),
        ({"recommend": {"target": {"silent_rate": 0.1}}, "life": {"looks": 0}}, "not measured"),
        ({"recommend": {"target": {"metric": 97}}, "model": "digits", "weights": {}}, "0.97 is"),
    ],
)
def test_a_question_with_no_answer_is_refused(change, message, tmp_path):
    config = {key: value for key, value in (LAYER | change).items() if value != {}}
    with pytest.raises(sim.InputError, match=message):
        sim.recommend(config, tmp_path)
