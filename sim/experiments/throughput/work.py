"""Read one chip, and time its reads in the pipeline."""

import numpy as np

from sim.campaign.tally import Tally
from sim.experiments.chips.life import MatrixLife
from sim.experiments.throughput.settings import ThroughputSettings
from sim.pipeline import Flow
from sim.pipeline.activity import circuit_of, record
from sim.pipeline.stages import bare_stages, bare_widths, chip_stages, run_pipeline
from sim.report.content import Row

_TRACED_READS = 14


def run_chunk(point: ThroughputSettings, start: int, stop: int) -> Tally:
    """The times and energies of the point's one chip, and of the same with no protection."""
    point = point.as_built()
    life = MatrixLife(point, 0)
    life.inject_faults()
    life.repair()
    chip, config = life.protected, point.pipeline
    did = record(chip, (inputs for _, inputs in life.batches(0, point.budget.reads)))
    protected, capacity = run_pipeline(chip, chip_stages(chip, did, config), config)
    bare, bare_capacity = run_pipeline(chip, bare_stages(chip, len(did.named), config), config)
    figures = _figures(protected) | {"capacity_per_us": capacity, "tiles": len(chip.tiles)}
    of_bare = _figures(bare) | {"capacity_per_us": bare_capacity, "tiles": len(bare_widths(chip))}
    figures |= {f"bare_{name}": value for name, value in of_bare.items()}
    energy, bare_energy = protected.energy_pj, bare.energy_pj
    costs = {
        "reads": point.budget.reads,
        "cost_model": config.decoder,
        "reads_located": int(did.named.reshape(point.budget.reads, -1).any(axis=1).sum()),
        "throughput_cost": 1 - capacity / bare_capacity,
        "energy_cost": energy / bare_energy - 1 if energy and bare_energy else None,
    }
    if config.decoder == "circuit" and (plan := circuit_of(chip.tiles[0], config.decoder_lanes)):
        cycles = {"cycles_clean": plan.cycles(False), "cycles_searched": plan.cycles(True)}
        figures |= cycles | {"words_searched": int(did.searched.sum())}
    figures |= {
        f"energy_{stage.name}_pj": stage.energy_pj and stage.energy_pj * protected.passes
        for stage in protected.stages
        if stage.name != "hold"
    }
    trace = {
        stage.name: np.column_stack([starts, stage.service_ns])[:_TRACED_READS].tolist()
        for stage, starts in zip(protected.stages, protected.starts_ns.T, strict=True)
    }
    return Tally(facts={"row": costs | figures, "trace": trace})


def row(point: ThroughputSettings, tally: Tally) -> Row:
    """The point's columns of results.csv."""
    return dict(tally.facts["row"])


def _figures(flow: Flow) -> Row:
    return {
        "reads_per_us": flow.reads_per_us,
        **{f"latency_p{p}_ns": float(np.percentile(flow.latencies_ns, p)) for p in (50, 95, 99)},
        "mean_wait_ns": flow.mean_wait_ns,
        "energy_pj": flow.energy_pj,
        "bottleneck": flow.bottleneck,
        **{f"utilisation_{name}": share for name, share in flow.utilisation.items()},
    }
