"""Measure the output error and the price of chips that hold a matrix or a model."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ecc.arrays import Floats
from sim.accelerator import Accelerator, Readout, kernels
from sim.accelerator.scrubbing.scan import HIT_WINDOW
from sim.experiments.chips.life import ChipLife, MatrixLife
from sim.experiments.network import metrics
from sim.experiments.network.bench import Bench
from sim.experiments.network.model_workload import ModelWorkload
from sim.pipeline import PipelineConfig, Price
from sim.pipeline.activity import Recorder
from sim.pipeline.pricing import price_of


class Measurement(NamedTuple):
    """One measurement of a chip: its output error, and perhaps its metric and its price."""

    #: The mean squared error of the outputs.
    error: float
    #: For a model: its metric's total, and the count that goes with it.
    score: tuple[float, float] | None = None
    price: Price | None = None
    #: For a matrix's quick estimate: its reads, and the largest error in each.
    readout: Readout | None = None
    worst_errors: Floats | None = None


class Judge(ABC):
    """Measures a chip's output error against exact outputs, whose mean square is `output`."""

    output: float
    #: Whether `measure_sample` takes all the inputs, and so gives the same error as `measure`.
    sample_is_all_inputs = True

    @abstractmethod
    def measure(self, holder: Any, pipeline: PipelineConfig, seconds: float | None) -> Measurement:
        """Return the output error of `holder`, an accelerator or a model, on all test inputs.

        If the chips' age `seconds` is given, the result includes their price, under the timing and
        energy settings `pipeline`.
        """

    @abstractmethod
    def measure_sample(self, holder: Any) -> Measurement:
        """A quick estimate of the error, from only a few of the test inputs."""


class MatrixJudge(Judge):
    """Measures the output error of a chip that holds a matrix, on fixed random inputs."""

    def __init__(self, life: MatrixLife, reads: int) -> None:
        self._inputs = life.traffic(reads)
        self.sample_is_all_inputs = reads <= HIT_WINDOW
        self._exact = self._inputs @ life.weights
        self.output = float(np.mean(self._exact**2))

    def measure(
        self, holder: Accelerator, pipeline: PipelineConfig, seconds: float | None
    ) -> Measurement:
        recorder = Recorder(holder) if seconds else None
        error = self._error(holder.read(self._inputs, observer=recorder).values)
        if not (recorder and seconds):
            return Measurement(error)
        price = price_of(holder, recorder.activity(), pipeline, seconds=seconds)
        return Measurement(error, price=price)

    def measure_sample(self, holder: Accelerator) -> Measurement:
        readout = holder.read(self._inputs[:HIT_WINDOW])
        worst = kernels.worst_errors(readout.values, self._exact[:HIT_WINDOW])
        return Measurement(self._error(readout.values), readout=readout, worst_errors=worst)

    def _error(self, values: Floats) -> float:
        """The mean squared error of the outputs for the first inputs."""
        squares, _ = kernels.squared_errors(values, self._exact[: len(values)])
        return float(squares.sum()) / values.size


class ModelJudge(Judge):
    """Measures the output error and the metric of a model on chips, by running its test set.

    If a `trained` (fine-tuned) model is given, its floating-point outputs are the reference.
    Training changes the outputs' magnitude, so the errors are rescaled to outputs with the mean
    square `output`.
    """

    def __init__(self, bench: Bench, trained: Any = None, output: float | None = None) -> None:
        self._bench = bench
        self._metric = bench.point.metric
        self._labels = bench.labels()
        outputs = list(bench.outputs(bench.float_model if trained is None else trained))
        #: The float model's own metric.
        self.best = metrics.score(self._metric, outputs, self._labels)
        self._exact = [metrics.centred(batch, self._metric) for batch in outputs]
        self._count: float = sum(batch.numel() for batch in outputs)
        self.output = sum(float(batch.norm()) ** 2 for batch in self._exact) / self._count
        if output and self.output:
            self._count = self._count * self.output / output
            self.output = output

    def measure(self, holder: Any, pipeline: PipelineConfig, seconds: float | None) -> Measurement:
        from sim.nn import pricing

        if not seconds:
            return self.measure_sample(holder)
        with pricing.recording(holder) as recorders:
            measurement = self.measure_sample(holder)
        price = pricing.price_of_model(holder, recorders, pipeline, seconds=seconds)
        return measurement._replace(price=price)

    def measure_sample(self, holder: Any) -> Measurement:
        outputs = list(self._bench.outputs(holder))
        pairs = zip(outputs, self._exact, strict=True)
        error = sum(
            float((metrics.centred(batch, self._metric) - exact).norm()) ** 2
            for batch, exact in pairs
        )
        return Measurement(error / self._count, metrics.score(self._metric, outputs, self._labels))


class Judges(NamedTuple):
    """The two objects that measure output error: for the unprotected and the protected chip.

    They are the same object unless the protected chip holds a fine-tuned model.
    """

    unprotected: Judge
    protected: Judge

    @classmethod
    def of_matrix(cls, life: ChipLife[Any], reads: int) -> Judges:
        """Build the objects that measure a matrix chip's error, on `reads` new test inputs."""
        assert isinstance(life, MatrixLife)
        judge = MatrixJudge(life, reads)
        return cls(judge, judge)

    @classmethod
    def of_model(cls, workload: ModelWorkload) -> Judges:
        judge = ModelJudge(workload.bench)
        if not workload.point.training:
            return cls(judge, judge)
        return cls(judge, ModelJudge(workload.bench, workload.deployed_model, judge.output))
