"""Read one chip, and time its reads in the pipeline."""

import numpy as np

from sim.campaign.tally import Tally
from sim.experiments.throughput.settings import ThroughputSettings
from sim.pipeline import Flow, run_pipeline
from sim.report.content import Row

_TRACED_READS = 14
_BATCH = 4096


def run_chunk(point: ThroughputSettings, start: int, stop: int) -> Tally:
    chip, rng = point.built_chip(0)
    chip.inject_faults(point.later_faults)
    point.mend(chip, rng)
    sizes = np.diff([*range(0, point.budget.reads, _BATCH), point.budget.reads])
    located = np.vstack([chip.read(point.draw(chip, size, rng)).located for size in sizes])
    protected, bare = run_pipeline(chip, located, point.pipeline, chip.seed)
    figures = _figures(protected) | {f"bare_{name}": v for name, v in _figures(bare).items()}
    energy, bare_energy = protected.energy_pj, bare.energy_pj
    costs = {
        "reads": len(located),
        "reads_located": int((located >= 0).any(axis=(1, 2)).sum()),
        "throughput_cost": 1 - protected.reads_per_us / bare.reads_per_us,
        "energy_cost": energy / bare_energy - 1 if energy and bare_energy else None,
    }
    trace = {
        stage.name: np.column_stack([starts, stage.service_ns])[:_TRACED_READS].tolist()
        for stage, starts in zip(protected.stages, protected.starts_ns.T, strict=True)
    }
    return Tally(facts={"row": costs | figures, "trace": trace})


def row(point: ThroughputSettings, tally: Tally) -> Row:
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
