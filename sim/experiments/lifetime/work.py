"""Check a `lifetime` point, and tally each chip's life with protection and without it."""

import gc
import math
import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from crossbar import SettingError
from crossbar.devices.ageing import ages
from sim.campaign.tally import Tally
from sim.errors import advise, gathered_advice
from sim.experiments.chips.life import ChipLife, MatrixLife, count_spares, extra_columns
from sim.experiments.chips.price_columns import count_memory, count_price
from sim.experiments.chips.settings import PRICES
from sim.experiments.chips.setup_story import ANALOG_LAYERS, DIGITAL_LAYERS, TAKES_TOKENS
from sim.experiments.chips.workload import MatrixWorkload, Workload
from sim.experiments.lifetime.judges import Judges, ModelJudge
from sim.experiments.lifetime.settings import LifetimeSettings
from sim.experiments.lifetime.spoiled_answers import AnswersOverLife
from sim.experiments.lifetime.years import Trajectory, Years
from sim.experiments.network import metrics, training
from sim.experiments.network.census import AnswerCensus, tally_censuses
from sim.experiments.network.life import ModelLife
from sim.experiments.network.model_workload import ModelWorkload
from sim.pipeline import Price
from sim.pipeline.costs import combined, largest, summed
from sim.pipeline.energy import UPKEEP
from sim.progress import in_turn, stages

#: The times at which the survivors are counted, as shares of the life. They are 2% apart.
SURVIVAL_TIMES = np.geomspace(1e-9, 1, 1048)
# The mean error is taken at this many times, one at random in each equal part of the life.
_SAMPLES = 48


def workload_of(point: LifetimeSettings) -> Workload:
    """The matrix or the model that the point's chips hold."""
    return MatrixWorkload(point) if point.matrix else ModelWorkload(point)


def check(point: LifetimeSettings) -> None:
    """Refuse a point that cannot be built, or whose scans or refreshes outlast their period."""
    workload = workload_of(point)
    workload.check()
    shapes = [array.shape for array in workload.arrays()]
    read_s = 1e-9 * point.pipeline.analog(point.crossbar).read_ns
    rows = min(max(rows for rows, _ in shapes), point.crossbar.rows or 2**62)
    if point.scrub and point.scrub.every_s <= (scan_s := rows * point.scrub.reads * read_s):
        raise SettingError("scrub.every_s", f"must be above the {scan_s:.3g} s that a scan takes")
    refresh_s = 2e-9 * point.pipeline.write_ns * max(rows * columns for rows, columns in shapes)
    if point.refresh and point.refresh.every_s <= refresh_s:
        raise SettingError("refresh.every_s", f"must be above the {refresh_s:.3g} s that one takes")
    if point.life.reads_per_s * read_s > 1:
        raise SettingError(
            "life.reads_per_s", f"is beyond the array's {1 / read_s:.3g} reads a second"
        )


def run_chunk(point: LifetimeSettings, start: int, stop: int) -> Tally:
    """Simulate the lives of the chips from `start` up to `stop`, and return their merged tally."""
    tally = Tally()
    next_stage = stages(bool(point.training), stop - start)
    workload = workload_of(point)
    with workload.running():
        shared_judges = None
        if isinstance(workload, ModelWorkload):  # All its chips are tested on the same samples.
            shared_judges = Judges.of_model(workload)
            tally.facts |= _facts_of_model(workload)
        next_stage()
        for index in in_turn(range(start, stop)):
            life = workload.life(index)
            judges = shared_judges or Judges.of_matrix(life, point.budget.reads)
            chip = _live(point, workload, life, judges)
            tally.merge(workload.sampler.labelled(chip, index))
    return tally


def _facts_of_model(workload: ModelWorkload) -> dict[str, Any]:
    """Collect facts for the report on a model: its training, its analog layers and test data."""
    survey = workload.point._survey
    inputs = workload.bench.loaded.inputs
    return training.facts(workload.bench, workload.deployed_model) | {
        "test_samples": len(inputs),
        "left_digital": ", ".join(survey.left_digital),
        DIGITAL_LAYERS: survey.left_digital,
        ANALOG_LAYERS: list(survey.shapes),
        TAKES_TOKENS: inputs.dtype.kind != "f",
    }


def _live(
    point: LifetimeSettings, workload: Workload, life: ChipLife[Any], judges: Judges
) -> Tally:
    """Simulate one chip's life without protection and with it, and tally both."""
    count = min(point.looks, _SAMPLES)
    rng = np.random.default_rng(life.seed)
    times_s = point.life.seconds * (np.arange(count) + rng.random(count)) / max(count, 1)
    next_stage = stages(1, 2, 1, 6)  # Each of the two chips is first built, and then lives.
    judge = judges.unprotected

    def course_of(
        holder: Any, reference_error: float | None, unit: float | None, *, protected: bool
    ) -> Trajectory:
        years = Years(
            point,
            holder,
            life.chips(holder),
            life.specs,
            judges.protected if protected else judge,
            protected=protected,
        )
        if isinstance(life, MatrixLife) and count:
            healthy = math.sqrt(years.new_error if reference_error is None else reference_error)
            years.take_census(life, point.tolerance.unit(healthy, math.sqrt(judge.output)), count)
        if isinstance(life, ModelLife):
            years.count_answers(life, _answers_of(point, life, holder, unit, protected=protected))
        next_stage()
        trajectory = years.run(times_s)
        next_stage()
        return trajectory

    with gathered_advice() as advice:
        # A large model takes gigabytes, so each set of chips is gone before the next is made.
        reference_error = None
        if any(spec.born_faults for spec in life.specs):
            reference_error = judge.measure(life.bare(flawless=True), point.pipeline, None).error
        bare = course_of(life.bare(), reference_error, None, protected=False)
        if reference_error is None:
            reference_error = bare.new.error
        if point.model is not None:
            gc.collect()
        unit = bare.answers.unit if bare.answers else None
        protected = course_of(life.protected, reference_error, unit, protected=True)
    for message in advice - workload.expected_warnings:
        advise(message)

    tally = Tally()
    chips = life.chips(life.protected)
    tally.add_unit("error_healthy_bare", reference_error)
    _count_errors(tally, point, protected, bare)
    if protected.census and bare.census:
        protected.census.add_to(tally, bare.census)
    if protected.answers and bare.answers:
        pass_s = protected.answers.most_reads / point.life.reads_per_s
        tally_censuses(tally, protected.answers, bare.answers, seconds=pass_s)
    if isinstance(judge, ModelJudge):
        _count_scores(tally, point, protected, bare, judge)
    prices = [
        checkpoint.measured.price
        for checkpoint in protected.checkpoints
        if checkpoint.measured.price
    ]
    whole_life = combined(prices, _whole_life)
    count_price(tally, whole_life)
    for name in PRICES:
        if None not in (so_far := [getattr(price, name) for price in prices]):
            tally.add(f"by_checkpoint/{name}", so_far)
    tally.add_unit("digital_share", protected.checkpoints[-1].digital_share)
    count_memory(tally, whole_life)
    tally.add_unit("reads_spent", max(chip.upkeep.reads for chip in chips))
    count_spares(tally, chips)
    tally.facts["extra_columns"] = extra_columns(chips)
    tally.add_unit("output", judge.output)
    return tally


def _answers_of(
    point: LifetimeSettings, life: ModelLife, model: Any, unit: float | None, *, protected: bool
) -> AnswersOverLife:
    """Prepare to compare the answers of a new `model` with those that it has with no fault.

    `unit` is as for `AnswerCensus`.
    """
    tiles = (tile for chip in life.chips(model) for tile in chip.tiles)
    changes = bool(protected and point.refresh) or any(ages(tile.array.device) for tile in tiles)
    healthy = model
    can_break = any(part.kind != "transient" for spec in life.specs for part in spec.faults)
    if (changes and can_break) or any(spec.born_faults for spec in life.specs):
        healthy = life.flawless() if protected else life.bare(flawless=True)
    census = AnswerCensus(life.bench, life, healthy, unit)
    return AnswersOverLife(census, healthy if changes else None)


def _count_errors(
    tally: Tally, point: LifetimeSettings, protected: Trajectory, bare: Trajectory
) -> None:
    errors = {
        "error_healthy": protected.new.error,
        "error_end": protected.checkpoints[-1].measured.error,
        "error_mean": protected.mean,
        "error_worst": protected.worst,
        "error_unprotected": bare.checkpoints[-1].measured.error,
        "error_unprotected_mean": bare.mean,
        "error_unprotected_new": bare.new.error,
    }
    for number, (with_protection, without) in enumerate(
        zip(protected.checkpoints, bare.checkpoints, strict=True)
    ):
        errors |= {
            f"error@{number}": with_protection.measured.error,
            f"error_unprotected@{number}": without.measured.error,
        }
    for name, error in errors.items():
        tally.add_unit(name, error)
    life_s = point.life.seconds
    count = point.life.checkpoints
    for prefix, trajectory in (("", protected), ("unprotected_", bare)):
        tally.add(f"{prefix}survivors", trajectory.failed_s > life_s * SURVIVAL_TIMES)
        tally.add(
            f"by_checkpoint/{prefix}survived_share",
            trajectory.failed_s > life_s * np.arange(1, count + 1) / count,
        )
        tally.add_unit(f"{prefix}survived_share", trajectory.failed_s > life_s)
        tally.add_unit(f"{prefix}share_of_life", min(trajectory.failed_s / life_s, 1.0))
    tally.add("dead_share", protected.dead_s <= life_s)
    tally.add("faults", protected.checkpoints[-1].faults)
    for name in ("faults", "writes_per_device", "digital_share"):
        tally.add(
            f"by_checkpoint/{name}",
            [getattr(checkpoint, name) for checkpoint in protected.checkpoints],
        )


def _count_scores(
    tally: Tally,
    point: LifetimeSettings,
    protected: Trajectory,
    bare: Trajectory,
    judge: ModelJudge,
) -> None:
    best, out_of = judge.best

    def total(score: tuple[float, float] | None) -> float:
        assert score
        return score[0]

    healthy = total(protected.new.score)
    end, faulty = (
        total(trajectory.checkpoints[-1].measured.score) for trajectory in (protected, bare)
    )
    for stage, amount in {"healthy": healthy, "faulty": faulty, "end": end}.items():
        tally.add_unit(stage, amount, out_of)
    for name, trajectory in (("score", protected), ("unprotected_score", bare)):
        tally.add(
            f"by_checkpoint/{name}",
            [total(checkpoint.measured.score) / out_of for checkpoint in trajectory.checkpoints],
        )
    # Against the chip with no protection when new, so that what protection itself costs counts.
    tally.add_share("won_back", end - faulty, total(bare.new.score) - faulty)
    name = metrics.column_name(point.metric)
    tally.facts[f"float_{name}"] = metrics.from_mean(best / out_of, point.metric)


def _whole_life(prices: Sequence[Price]) -> Price:
    """Combine the prices measured at a life's checkpoints into one price for the whole life.

    The energy of a read is the mean over the checkpoints, and the area and the memory are the
    largest. The cost of scans and repairs is cumulative, so it is taken from the last checkpoint.
    """
    last = prices[-1]
    fullest = max(prices, key=lambda price: price.stored_bits)
    parts = {name: total / len(prices) for name, total in summed([p.parts for p in prices]).items()}
    parts |= {name: last.parts.get(name, 0.0) for name in UPKEEP if name in parts}
    unpaused_ns = statistics.harmonic_mean([price.unpaused_period_ns for price in prices])
    return replace(
        last,
        parts=parts,
        period_ns=unpaused_ns * last.period_ns / last.unpaused_period_ns,
        area_parts=max(prices, key=lambda price: price.area_um2).area_parts,
        memory=fullest.memory,
        host_memory=fullest.host_memory,
        corrections=largest([price.corrections for price in prices]),
    )
