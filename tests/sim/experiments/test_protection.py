"""A `Protects` marker on a field is all that it takes to pair, compare, name and remove it."""

from types import SimpleNamespace
from typing import Annotated, Literal, get_args, get_origin

import pytest
from pydantic import BaseModel

from crossbar.settings import Protects, marked_keys, marker_of, models_in
from sim.accelerator import HardwareConfig
from sim.accelerator.settings.protection import without_protection
from sim.campaign.tally import Tally
from sim.experiments import EXPERIMENTS
from sim.experiments.chips.comparison import (
    Comparison,
    Entry,
    by_protection,
    labels,
    on_the_same_faults,
)
from sim.experiments.chips.criterion import output_error
from sim.experiments.chips.life import MatrixLife
from sim.experiments.chips.settings import OnChips
from sim.experiments.chips.verdict import findings, verdict
from sim.experiments.fault_injection import FaultInjection
from sim.experiments.network import model_settings
from sim.report.sweep_view import Result

BARE = {"code": "none", "crossbar": {"adc_bits": 8}, "faults": {"kind": "short", "count": 1}}
KEYS = [
    (name, key)
    for name, model in EXPERIMENTS.items()
    if issubclass(model, OnChips)
    for key in marked_keys(model, Protects)
]


@pytest.fixture(autouse=True)
def _no_model_is_built(monkeypatch):
    monkeypatch.setattr(model_settings, "load_workload", lambda *_: SimpleNamespace(digest=""))


def settings(experiment, **sections):
    return EXPERIMENTS[experiment].model_validate({"experiment": experiment} | BARE | sections)


def another(annotation, value):
    """Some other value of a field's type. A section gets its defaults, or one changed key."""
    if isinstance(value, BaseModel):
        if value != type(value).model_construct():
            return type(value)()
        plain = (k for k, v in value if isinstance(v, int | float) or k == "correction")
        return changed(value, next(plain))
    if section := next(models_in(annotation), None):
        required = [key for key, field in section.model_fields.items() if field.is_required()]
        return section(**dict.fromkeys(required, 3))
    if get_origin(annotation) is Literal:
        return next(choice for choice in get_args(annotation) if choice != value)
    if isinstance(value, str):
        return "other"
    return not value if isinstance(value, bool) else (value or 0) + 1


def changed(section, key):
    """The section with another value for a dotted key. It is not checked against the others."""
    head, _, rest = key.partition(".")
    annotation, value = type(section).model_fields[head].annotation, getattr(section, head)
    new = changed(value or another(annotation, None), rest) if rest else another(annotation, value)
    return section.model_copy(update={head: new})


def marker_at(model, key):
    head, _, rest = key.partition(".")
    if not rest:
        return marker_of(model, head, Protects)
    return marker_at(next(models_in(model.model_fields[head].annotation)), rest)


def swept(key, *points):
    return [Result(point, {key: index}, Tally(), {}) for index, point in enumerate(points)]


@pytest.mark.parametrize(("experiment", "key"), KEYS)
def test_every_protecting_key_is_paired_compared_named_and_removed(experiment, key):
    bare = settings(experiment)
    protected = changed(bare, key)
    assert protected.store_key() != bare.store_key()
    assert protected.entropy() == bare.entropy()
    assert len(on_the_same_faults(swept(key, bare, protected))) == 1
    assert not bare.protection
    marker = marker_at(type(bare), key)
    if marker and marker.name and key != "decoder":  # The decoder has a name only for a retry.
        assert key in protected.protection.keys
    else:
        assert key not in protected.protection.keys
    if marker and key.startswith("crossbar."):
        assert protected.spec.unprotected().crossbar == bare.crossbar


@pytest.mark.parametrize(
    ("experiment", "key"),
    [
        ("fault_injection", "crossbar.adc_bits"),
        ("fault_injection", "crossbar.spares"),
        ("fault_injection", "calibration.reads"),
        ("lifetime", "crossbar.variation"),
        ("network", "seed"),
    ],
)
def test_any_other_key_draws_other_chips(experiment, key):
    first = settings(experiment)
    second = changed(first, key)
    assert first.entropy() != second.entropy()
    assert len(on_the_same_faults(swept(key, first, second))) == 2


RETRY = {"decoder": {"correction": "retry"}}


@pytest.mark.parametrize(
    ("experiment", "sections", "name"),
    [
        ("fault_injection", {}, "none"),
        ("fault_injection", RETRY, "retry after clipping"),
        ("fault_injection", RETRY | {"code": "detection"}, "checksum and retry"),
        ("throughput", {"code": "screened", "repair": {}}, "screened code with repair"),
        (
            "network",
            {
                "code": "mds",
                "repair": {"reference": "weights"},
                "crossbar": {"programming": "placed_rows", "copies": 3},
                "training": {},
            },
            "training + 3 copies, voted + placed rows + code + digital copy",
        ),
        (
            "lifetime",
            {"code": "mds", "refresh": {}, "scrub": {}, "repair": {"method": "partner"}},
            "code + scrubbing with partners + refreshing",
        ),
    ],
)
def test_names(experiment, sections, name):
    assert settings(experiment, **sections).protection.name == name


def test_a_new_protecting_key_takes_its_field_alone():
    class Hardware(HardwareConfig):
        guard_rows: Annotated[int, Protects("{} guard rows")] = 0

    class Experiment(FaultInjection):
        crossbar: Hardware = Hardware()

    def point(**hardware):
        return Experiment(experiment="fault_injection", **BARE | {"crossbar": hardware})

    bare, guarded = point(adc_bits=8), point(adc_bits=8, guard_rows=2)
    assert guarded.entropy() == bare.entropy() == settings("fault_injection").entropy()
    assert without_protection(guarded.crossbar) == bare.crossbar
    assert MatrixLife(guarded, 0).needs_twin
    assert not MatrixLife(bare, 0).needs_twin
    (group,) = on_the_same_faults(
        by_protection(swept("crossbar.guard_rows", bare, guarded))
    ).values()
    assert labels(group) == ["none", "2 guard rows"]


def test_points_with_one_protection_are_told_apart_by_their_settings():
    def labels_of(experiment, key, values):
        points = [Result(settings(experiment, **{key: v}), {key: v}, Tally(), {}) for v in values]
        return labels(points)

    assert labels_of("network", "training", [{"steps": 5}, {"steps": 9}]) == [
        "training (steps 5)",
        "training (steps 9)",
    ]
    assert labels_of("fault_injection", "code", ["mds", "weight2"]) == [
        "mds code",
        "weight-2 code",
    ]


def test_a_verdict_goes_by_what_a_protection_is_and_not_by_its_label():
    unprotected = Entry("none", 9.0, None, None, {})

    def entry(label, error, **sections):
        protection = settings("fault_injection", **sections).protection
        return Entry(label, error, None, None, {"energy_cost": 1.0}, protection, unprotected)

    copy = entry("digital copy (no code)", 1.0, repair={"reference": "weights"})
    coded = entry("parity", 2.0, code="mds")
    criterion = output_error([], lambda row: "error_corrected", rounding=0.0)
    remarks = verdict(Comparison("", [unprotected, copy, coded], []), criterion).remarks
    assert remarks == ["The parity does worse."]


def test_points_that_share_a_name_are_still_labelled_by_their_protection():
    def relabelled(*cases):
        points = [
            Result(settings("fault_injection", **sections), swept, Tally(), {})
            for swept, sections in cases
        ]
        return [point.swept for point in by_protection(points)]

    code = {"code": "construction1"}
    paper = code | {"decoder": {"thresholds": "paper"}}
    assert relabelled(
        ({}, code), ({"decoder.thresholds": "paper"}, paper), ({"code.family": "none"}, {})
    ) == [{"protection": name} for name in ("code", "code (the paper's thresholds)", "none")]
    swept = [
        ({"code": family, "decoder.ratio": ratio}, {"code": family, "decoder": {"ratio": ratio}})
        for family in ("construction1", "mds")
        for ratio in (100, 200)
    ]
    assert relabelled(*swept)[-1] == {"decoder.ratio": 200, "protection": "mds code"}


@pytest.mark.parametrize(
    ("errors", "sentence"),
    [
        ((2, 2), "Protection helps in each of the 2 settings."),
        ((2, 9), "Protection does not help with dead rows."),
        ((9, 9), "Protection helps in none of the 2 settings."),
    ],
)
def test_a_verdict_on_several_settings_says_where_protection_helps(errors, sentence):
    unprotected = Entry("none", 9.0, 8.9, 9.1, {})
    code = settings("fault_injection", code="mds").protection
    criterion = output_error([], lambda row: "error_corrected", rounding=0.0)
    verdicts = []
    for title, error in zip(("shorts", "dead rows"), errors, strict=True):
        coded = Entry("code", error, error - 0.1, error + 0.1, {}, code, unprotected)
        verdicts.append(verdict(Comparison(title, [unprotected, coded], []), criterion))
    (finding,) = findings(verdicts, verdicts[0])
    assert finding.startswith("With shorts, the code")
    assert finding.endswith(sentence)
