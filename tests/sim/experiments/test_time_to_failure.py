"""When a chip fails: on known cases, and against a plain life that is measured at every event."""

import math

import numpy as np
import pytest
from support import REALISTIC, measure, point

from sim.accelerator.scoring import leaving_no_trace
from sim.accelerator.scrubbing.row_tester import RowTester
from sim.errors import gathered_advice
from sim.experiments.chips.life import MatrixLife
from sim.experiments.lifetime import arrivals
from sim.experiments.lifetime.judges import MatrixJudge
from sim.experiments.lifetime.settings import YEAR_S

pytestmark = pytest.mark.usefixtures("one_preset")

DAY_S = 86_400
SMALL = {
    "weights": {"random": {"rows": 16, "columns": 14}},
    "code": "none",
    "crossbar": REALISTIC,
    "calibration": {"reads": 200},
    "budget": {"chips": 3, "reads": 400},
}
DIGITAL = {"method": "digital", "most_digital_share": 1}


def lived(**sections):
    return measure("lifetime", **SMALL | sections)


def plain_life(config, ageing_times_s=()):
    """Chip 0's RMS error after every event, over that when new, and the time of its death."""
    life = MatrixLife(config, 0)
    inputs = life.traffic(config.budget.reads)
    chip, repair, end_s = life.protected, config.mending, config.life.seconds

    def error():
        with leaving_no_trace([chip]):
            return np.sqrt(np.mean((chip.read(inputs).values - inputs @ life.weights) ** 2))

    def due(section):
        return np.arange(section.every_s, end_s, section.every_s).tolist() if section else []

    new = error()
    coming = arrivals.draw(chip, config.spec.later_faults, end_s)
    chip.inject_faults([section for section in config.faults if section.kind == "transient"])
    events = [(time, "nothing", None) for time in (0.0, *ageing_times_s)]
    for tile, own in zip(chip.tiles, coming, strict=True):
        events += [(t, "fault", (tile, f)) for t, f in zip(own.times_s, own.faults, strict=True)]
    events += [(time, "scan", None) for time in due(config.scrub)]
    events += [(time, "refresh", None) for time in due(config.refresh)]
    errors = []
    for time, kind, details in sorted(events, key=lambda event: event[0]):
        if len(ageing_times_s):
            chip.drift_to(time)
        if kind == "fault":
            details[0].array.inject(details[1])
        elif kind == "scan":
            chip.repair(chip.scrub(), repair.method, correct_above=repair.correct_above)
        elif kind == "refresh":
            chip.refresh(correct_above=repair.correct_above)
        errors.append((time, error() / new))
        shares = [t.corrections.operations(t.array.rows) / (t.array.rows * t.k) for t in chip.tiles]
        if kind in ("scan", "refresh") and max(shares) > repair.most_digital_share:
            return errors, time
    return errors, math.inf


def first_failure_s(errors, fails_at, life):
    """The first time from which the error is too high for long enough, by trying every one."""
    for start, _ in errors:
        stop = start + life.fails_after_s
        during = [ratio for time, ratio in errors if start <= time <= stop]
        if stop <= life.seconds and min(during) > fails_at:
            return start
    return life.seconds


def failure_and_bounds_s(sections, margin=0.0, ageing_times_s=()):
    """The product's time to failure, and the plain life's with the limit moved by `margin`."""
    config = point("lifetime", **SMALL | sections | {"budget": {"chips": 1, "reads": 400}})
    row = config.row(config.run(0, 1))
    with gathered_advice():
        errors, dead_s = plain_life(config, ageing_times_s)
    earliest, latest = (
        min(first_failure_s(errors, config.life.fails_at * factor, config.life), dead_s)
        for factor in (1 - margin, 1 + margin)
    )
    return row["years_to_failure"] * YEAR_S, earliest, latest


def drawn_life(seed):
    """A valid life of one year. Its periods share no multiple, so no two events coincide."""
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    short_cuts = bool(seed % 2)
    life = {
        "years": 1,
        "short_cuts": short_cuts,
        "checkpoints": one_of(1, 3),
        "fails_at": one_of(1.3, 1.5, 2, 3),
        "fails_after_s": DAY_S * one_of(0, 1 / 24, 10, 20, 40, 40, 100, 400),
    }
    faults = [
        one_of(
            {"kind": "stuck_on", "count": 8},
            {"kind": "stuck_on", "count": 20},
            {"kind": "stuck_on", "rate": 0.03, "onset": {"law": "weibull", "shape": 2}},
            {"kind": "stuck_off", "rate": 0.04},
            {"kind": "short", "count": 2},
            {"kind": "dead_row", "count": 1},
            {"kind": "dead_column", "count": 1},
        )
    ]
    faults += one_of(
        *3 * [[]],
        [{"kind": "transient", "rate": 0.005}],
        [{"kind": "stuck_on", "count": 1, "born": True}],
    )
    hardware = REALISTIC | one_of({}, {"spares": 2}, {"rows": 8}, {"scale": "column"})
    sections = {"seed": seed, "life": life, "faults": faults, "crossbar": hardware}
    if rng.random() < 0.8:
        reference = one_of("syndromes", "weights")
        sections["scrub"] = {"every_s": DAY_S * one_of(17.3, 29.9, 71.7), "reference": reference}
    if rng.random() < 0.3:
        sections["refresh"] = {"every_s": DAY_S * one_of(47.1, 131.3)}
    if sections.keys() & {"scrub", "refresh"}:
        sections["repair"] = {
            "method": one_of("rewrite", "partner", "digital", "auto"),
            "most_digital_share": one_of(0.05, 1, 1),
        }
    return sections | one_of({}, {}, {"code": {}, "decoder": {"thresholds": "statistical"}})


# In life 219, a sample of the error comes just before the refresh that ends an excursion.
@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(40), 219])
def test_a_life_fails_when_a_plain_one_does(seed):
    sections = drawn_life(seed)
    # The short cuts draw other noise for their scans, and so leave slightly other errors.
    margin = 0.1 if sections["life"]["short_cuts"] else 0.0
    failed_s, earliest_s, latest_s = failure_and_bounds_s(sections, margin)
    assert earliest_s - 1e-3 <= failed_s <= latest_s + 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fails_at", "hardware", "refresh"),
    [
        (1.3, {}, None),
        (1.3, {}, {"every_s": 5 * DAY_S}),
        (3, {"drift_compensation": False, "endurance": 4}, {"every_s": 2000}),
    ],
    ids=["alone", "between refreshes", "once worn out"],
)
def test_a_failure_by_ageing_is_dated_as_by_a_plain_life(fails_at, hardware, refresh):
    sections = {
        "crossbar": REALISTIC | {"device": "pcm"} | hardware,
        "refresh": refresh,
        "life": {"years": 0.05 if hardware else 1, "fails_at": fails_at, "fails_after_s": 600},
    }
    times_s = np.geomspace(1, 0.05 * YEAR_S, 300)
    failed_s, earliest_s, latest_s = failure_and_bounds_s(sections, 0.03, times_s)
    assert earliest_s / 1.05 <= failed_s <= 1.05 * latest_s < 5 * DAY_S


@pytest.mark.slow
@pytest.mark.parametrize("looks", [None, 5, 0])
def test_a_later_fault_does_not_confirm_one_that_was_mended(looks):
    row = lived(
        faults={"kind": "stuck_on", "count": 20},
        scrub={"every_s": 30 * DAY_S, "reference": "weights"},
        repair=DIGITAL,
        life={"years": 1, "fails_after_s": 40 * DAY_S, "looks": looks},
        budget={"chips": 6, "reads": 400},
    )
    assert row["error_worst"] > 1.5 * row["error_healthy"]
    assert (row["survived_share"], row["unprotected_survived_share"]) == (1, 0)


@pytest.mark.parametrize("looks", [None, 0])
def test_no_chip_fails_in_a_life_that_is_shorter_than_the_wait(looks):
    life = {"years": 1, "fails_after_s": 2 * YEAR_S, "looks": looks}
    row = lived(faults={"kind": "stuck_on", "rate": 0.02}, life=life)
    assert row["error_end"] > 2 * row["error_healthy"]
    assert (row["survived_share"], row["years_to_failure"]) == (1, 1)


@pytest.mark.parametrize("looks", [None, 0])
def test_transients_fail_a_chip_from_the_start(looks):
    row = lived(faults={"kind": "transient", "rate": 0.05}, life={"looks": looks})
    assert row["years_to_failure"] == row["median_years_to_failure"] == 0


def test_transients_that_are_too_rare_for_a_few_reads_count_in_full():
    sections = {"faults": {"kind": "transient", "rate": 0.002}, "life": {"fails_at": 1.05}}
    row = lived(**sections, budget={"chips": 6, "reads": 5000})
    assert row["error_mean"] == pytest.approx(row["error_end"])
    assert row["years_to_failure"] == 0


def test_transients_do_not_make_every_look_read_all_the_inputs(monkeypatch):
    calls, measure_all = [], MatrixJudge.measure

    def counted(*arguments):
        calls.append(1)
        return measure_all(*arguments)

    monkeypatch.setattr(MatrixJudge, "measure", counted)
    transients = {"kind": "transient", "rate": 0.002}
    row = lived(faults=transients, life={"checkpoints": 1}, budget={"chips": 1, "reads": 5000})
    assert row["error_mean"] > 1.05 * row["error_healthy"]
    assert len(calls) < 10


def test_checkpoints_alone_see_a_fault_that_waits_for_a_rare_scan():
    """Each checkpoint comes just before a scan, which ends the excursion that it has seen."""
    row = lived(
        faults={"kind": "stuck_on", "count": 20},
        scrub={"every_s": YEAR_S, "reference": "weights"},
        repair=DIGITAL,
        life={"years": 2, "checkpoints": 2, "looks": 0},
    )
    assert row["years_to_failure"] == pytest.approx(1 - 3600 / YEAR_S)


def test_a_limit_that_no_error_can_reach_lets_every_chip_survive():
    row = lived(faults={"kind": "short", "count": 2}, life={"fails_at": 1e300})
    assert row["survived_share"] == 1


@pytest.mark.parametrize(
    "scrub", [{"false_alarm": 0.01}, {"every_s": 3e-5}, {"false_alarm": 0.1, "every_s": 3e-5}]
)
def test_false_alarms_are_all_charged_and_only_a_few_are_run(scrub, monkeypatch):
    calls, read = [], RowTester.read

    def counted(*arguments, **keywords):
        calls.append(1)
        assert len(calls) < 200
        return read(*arguments, **keywords)

    monkeypatch.setattr(RowTester, "read", counted)
    row = lived(scrub=scrub, budget={"chips": 1, "reads": 64})
    scanned_rows = 16 * 10 * YEAR_S / scrub.get("every_s", 60)
    second_looks = (row["reads_spent"] - 16 * scanned_rows) / 64
    assert second_looks == pytest.approx(scrub.get("false_alarm", 1e-9) * scanned_rows, rel=0.02)


def test_false_alarms_that_lead_to_repairs_are_run_or_else_the_user_is_told():
    def with_scans(count):
        config = point(
            "lifetime",
            **SMALL | {"crossbar": REALISTIC | {"read_noise": 0.1}, "budget": {"chips": 1}},
            life={"years": 60 * count / YEAR_S, "checkpoints": 1},
            scrub={"false_alarm": 0.1},
            repair={"method": "digital", "most_digital_share": 0.005},
        )
        tally = config.run(0, 1)
        return config.row(tally)["dead_share"], "`scrub.false_alarm`" in str(tally.advice)

    assert with_scans(20_000) == (1, False)
    assert with_scans(200_000) == (1, True)
