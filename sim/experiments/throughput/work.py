"""Run the `throughput` experiment: price one chip, and time its reads through the pipeline."""

import numpy as np

from ecc.arrays import Floats
from sim.accelerator import kernels
from sim.accelerator.scoring import leaving_no_trace
from sim.campaign.sample import ChipSample, SamplingDesign
from sim.campaign.tally import Tally
from sim.errors import gathered_advice
from sim.experiments.chips import silent_errors
from sim.experiments.chips.life import MatrixLife
from sim.experiments.chips.price_columns import price_columns
from sim.experiments.chips.read_outcomes import ReadOutcomes
from sim.experiments.throughput.settings import ThroughputSettings
from sim.pipeline import Flow, simulate
from sim.pipeline.activity import Recorder
from sim.pipeline.arrays import Arrays
from sim.pipeline.circuits import circuits_of
from sim.pipeline.pricing import price_of
from sim.pipeline.settings import Arrivals
from sim.pipeline.stages import ReadoutWork, analog_stages
from sim.progress import in_turn, stages
from sim.report.content import Row

_TRACED_READS = 14
_HEALTHY_READS = 1000


def run_chunk(point: ThroughputSettings, start: int, stop: int) -> Tally:
    """Simulate one chip's pipeline with and without protection, and tally its timing and price."""
    next_stage = stages(1, 9)
    life = MatrixLife(point, 0)
    outcomes = _outcomes_of(point, life)
    life.inject_faults()
    life.repair()
    chip = life.protected
    config = point.pipeline
    reads = point.budget.reads
    recorder = Recorder(chip)
    assert life.twin
    for _, inputs in life.batches(0, reads):
        exact = inputs @ life.weights.astype(inputs.dtype)
        outcomes.count_protected(chip.read(inputs, observer=recorder), exact)
        outcomes.count_unprotected(life.twin.read(inputs).values, exact)
    activity = recorder.activity()
    price = price_of(chip, activity, config)
    analog = config.analog(chip.hardware)
    circuits = circuits_of(chip, activity.decoders, config)
    work = ReadoutWork(chip, config, activity, Arrays.of(chip, activity))
    protected_stages = work.stages(analog, circuits)
    bare_stages = analog_stages(Arrays.bare(chip, len(activity.named)), analog)
    schedule = _schedule(config.arrivals, reads, np.random.default_rng(chip.seed))
    next_stage()
    protected, bare = (
        simulate(pipeline, schedule, config.queue_depth, len(chip.hardware.word_shares))
        for pipeline in in_turn((protected_stages, bare_stages))
    )
    row: Row = {
        "reads": reads,
        "cost_model": config.decoder,
        "preset": config.preset,
        "reads_located": int(activity.named.reshape(reads, -1).any(axis=1).sum()),
        **price_columns(price),
        "stored_bits": price.stored_bits,
        "host_bits": price.host_bits,
        **_figures(protected, "", price.period_ns, price.tiles),
        **_figures(bare, "bare_", price.bare_period_ns, price.bare_tiles),
    }
    if decoding := [circuit for circuit in circuits if circuit.decodes]:
        plan = decoding[0].plan
        row |= {"cycles_clean": plan.cycles(False), "cycles_searched": plan.cycles(True)}
        row |= {"words_searched": int(activity.searched.sum()), "design": plan.design}
        row["decoder_clock_ghz"] = min(circuit.clock_ghz for circuit in decoding)
    if point.decoder.correction == "retry":
        row["words_retried"] = int(activity.retried.sum())
    trace = {
        stage.name: np.column_stack([starts, stage.service_ns])[:_TRACED_READS].tolist()
        for stage, starts in zip(protected.stages, protected.starts_ns.T, strict=True)
    }
    tally = Tally(facts={"row": row, "trace": trace})
    outcomes.close_unprotected()
    outcomes.close_protected(tally, reads_per_s=1e9 / price.period_ns)
    return tally


def row(point: ThroughputSettings, tally: Tally) -> Row:
    """Return the point's row of results.csv: throughput, latency, price and silent errors."""
    return dict(tally.facts["row"]) | silent_errors.columns(point.tolerance, tally, _sample(tally))


def tail_rows(point: ThroughputSettings, tally: Tally) -> list[Row]:
    """Return the point's rows of tail.csv."""
    return silent_errors.tail_rows(point.tolerance, tally, _sample(tally))


def _sample(tally: Tally) -> ChipSample:
    """The `tally` as a sample of one chip, which gives rates but no intervals."""
    counted = Tally()
    counted.merge(tally)
    counted.add_unit("chips", 1)
    return ChipSample(counted, SamplingDesign(has_random_faults=False), "chips")


def _outcomes_of(point: ThroughputSettings, life: MatrixLife) -> ReadOutcomes:
    """Give the chip an unprotected twin, and prepare to sort the reads of both."""
    inputs = life.inputs(_HEALTHY_READS, np.random.default_rng(life.seed))
    exact = inputs @ life.weights
    is_born_faulty = bool(life.protected.born_unplaced)
    # The report is on the protected chip, and needs no warning about the others.
    with gathered_advice():
        life.add_twin()
        chip = life.flawless() if is_born_faulty else life.protected
        bare = life.flawless_twin() if is_born_faulty else life.twin
    assert bare
    with leaving_no_trace([chip, bare]):
        worst_errors = kernels.worst_errors(chip.read(inputs).values, exact)
        squares = kernels.squared_errors(bare.read(inputs).values, exact)
    unit = point.tolerance.unit(*np.sqrt(squares.sum(axis=1) / exact.size))
    return ReadOutcomes(life, point.tolerance, unit, worst_errors, point.budget.reads)


def _schedule(arrivals: Arrivals, reads: int, rng: np.random.Generator) -> Floats | None:
    if arrivals.rate_per_us is None:
        return None
    gaps = rng.exponential(size=reads) if arrivals.kind == "poisson" else np.ones(reads)
    return np.cumsum(gaps) * 1e3 / arrivals.rate_per_us


def _figures(flow: Flow, prefix: str, period_ns: float, tiles: int) -> Row:
    figures = {
        "reads_per_us": flow.reads_per_us,
        **{f"latency_p{p}_ns": float(np.percentile(flow.latencies_ns, p)) for p in (50, 95, 99)},
        "mean_wait_ns": flow.mean_wait_ns,
        "bottleneck": flow.bottleneck,
        **{f"utilisation_{name}": share for name, share in flow.utilisation.items()},
        "capacity_per_us": 1e3 / period_ns,
        "tiles": tiles,
    }
    return {prefix + name: value for name, value in figures.items()}
