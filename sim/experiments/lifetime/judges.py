"""Measure the error and the price of what the chips hold: a matrix, or a model."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from sim.accelerator import Accelerator, Readout
from sim.accelerator.scrubbing.scan import HIT_WINDOW
from sim.experiments.chips.life import MatrixLife
from sim.experiments.network import metrics
from sim.experiments.network.bench import Bench
from sim.pipeline import PipelineConfig, Price
from sim.pipeline.activity import Recorder
from sim.pipeline.pricing import price_of


class Seen(NamedTuple):
    """One measurement."""

    #: The mean squared error of the outputs.
    error: float
    #: For a model: its metric's total, and the count that goes with it.
    score: tuple[float, float] | None = None
    price: Price | None = None
    readout: Readout | None = None


class Judge(ABC):
    """Compares outputs with the exact ones, whose mean square is `output`."""

    output: float
    #: Whether `glance` takes all the inputs, and so gives the same error as `measure`.
    glances_at_all = True

    @abstractmethod
    def measure(self, holder: Any, pipeline: PipelineConfig, seconds: float | None) -> Seen:
        """With all the inputs. If the chips have lived some `seconds`, with their price too."""

    @abstractmethod
    def glance(self, holder: Any) -> Seen:
        """With only a few of the inputs, where that is quicker."""


class MatrixJudge(Judge):
    """Reads the same inputs every time."""

    def __init__(self, life: MatrixLife, reads: int) -> None:
        self._inputs = life.traffic(reads)
        # A few reads say little of the error that rare transients add.
        has_transients = any(section.kind == "transient" for section in life.specs[0].faults)
        self._glance_reads = reads if has_transients else min(reads, HIT_WINDOW)
        self.glances_at_all = self._glance_reads == reads
        self._exact = self._inputs @ life.weights
        self.output = float(np.mean(self._exact**2))

    def measure(self, holder: Accelerator, pipeline: PipelineConfig, seconds: float | None) -> Seen:
        recorder = Recorder(holder) if seconds else None
        error = np.mean((holder.read(self._inputs, observer=recorder).values - self._exact) ** 2)
        price = price_of(holder, recorder.activity(), pipeline, (), seconds) if recorder else None
        return Seen(float(error), price=price)

    def glance(self, holder: Accelerator) -> Seen:
        readout = holder.read(self._inputs[: self._glance_reads])
        errors = (readout.values - self._exact[: self._glance_reads]).ravel()
        return Seen(float(errors @ errors) / len(errors), readout=readout)


class ModelJudge(Judge):
    """Runs the test set.

    A `trained` model is compared with its own outputs in floats. Training changes their size, so
    its errors are scaled to outputs with the mean square `output`.
    """

    def __init__(self, bench: Bench, trained: Any = None, output: float | None = None) -> None:
        self._bench, self._metric, self._labels = bench, bench.point.metric, bench.labels()
        outputs = list(bench.outputs(bench.float_model if trained is None else trained))
        #: The float model's own metric.
        self.best = metrics.score(self._metric, outputs, self._labels)
        self._exact = [metrics.centred(each, self._metric) for each in outputs]
        self._count: float = sum(each.numel() for each in outputs)
        self.output = sum(float(each.norm()) ** 2 for each in self._exact) / self._count
        if output and self.output:
            self._count, self.output = self._count * self.output / output, output

    def measure(self, holder: Any, pipeline: PipelineConfig, seconds: float | None) -> Seen:
        from sim.nn import pricing

        if not seconds:
            return self.glance(holder)
        with pricing.recording(holder) as recorders:
            seen = self.glance(holder)
        return seen._replace(price=pricing.price_of_model(holder, recorders, pipeline, (), seconds))

    def glance(self, holder: Any) -> Seen:
        outputs = list(self._bench.outputs(holder))
        pairs = zip(outputs, self._exact, strict=True)
        error = sum(
            float((metrics.centred(own, self._metric) - exact).norm()) ** 2 for own, exact in pairs
        )
        return Seen(error / self._count, metrics.score(self._metric, outputs, self._labels))
