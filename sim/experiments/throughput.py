"""`throughput`: what protection costs in simulated time and energy."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field

from crossbar import Settings
from sim.campaign.tally import Tally
from sim.experiments.chips import MOST_READS_AT_ONCE, OnOneLayer
from sim.pipeline import Flow, PipelineConfig, run_pipeline
from sim.report.content import Row, Story
from sim.report.sweep_view import Result

_TRACED_READS = 14
_BATCH = 4096


class ReadBudget(Settings):
    """How much to run at each point."""

    reads: int = Field(default=5000, ge=2, le=MOST_READS_AT_ONCE)
    """Number of reads through the pipeline."""


class Throughput(OnOneLayer):
    """One chip's reads through the readout pipeline, beside the same chip with no code."""

    experiment: Literal["throughput"]
    """Which experiment to run."""
    pipeline: PipelineConfig = PipelineConfig()
    """The stages' time and energy."""
    budget: ReadBudget = ReadBudget()
    """How much to run."""

    def run_chunk(self, start: int, stop: int) -> Tally:
        chip, rng = self.healthy_chip(0)
        chip.inject_faults(self.faults)
        self.mend(chip, rng)
        sizes = np.diff([*range(0, self.budget.reads, _BATCH), self.budget.reads])
        located = np.vstack([chip.read(self.draw(chip, size, rng)).located for size in sizes])
        protected, bare = run_pipeline(chip, located, self.pipeline, chip.seed)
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

    def row(self, tally: Tally) -> Row:
        return dict(tally.facts["row"])

    @classmethod
    def headline(cls, results: Sequence[Result[Self]]) -> list[str]:
        return ["reads_per_us", "bare_reads_per_us", "latency_p99_ns", "energy_pj", "bottleneck"]

    @classmethod
    def story(cls, results: Sequence[Result[Self]]) -> Story:
        from sim.experiments.stories.throughput import tell

        return tell(results)


def _figures(flow: Flow) -> Row:
    return {
        "reads_per_us": flow.reads_per_us,
        **{f"latency_p{p}_ns": float(np.percentile(flow.latencies_ns, p)) for p in (50, 95, 99)},
        "mean_wait_ns": flow.mean_wait_ns,
        "energy_pj": flow.energy_pj,
        "bottleneck": flow.bottleneck,
        **{f"utilisation_{name}": share for name, share in flow.utilisation.items()},
    }
