"""A point's model and data, ready to be run: in batches, on chips, and through its metric."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.experiments.network import metrics
from sim.experiments.network.settings import NetworkSettings

# A batch holds at most so many samples, so many real numbers, and so many tokens.
_MOST_SAMPLES, _MOST_NUMBERS, _MOST_TOKENS = 1024, 2**20, 512


@contextmanager
def inference() -> Iterator[None]:
    """Run models with no gradients, and on one thread, since their number can change a rounding."""
    import torch

    from sim.nn import DigitalLayerWarning

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with (  # The report lists the digital layers.
            torch.no_grad(),
            warnings.catch_warnings(action="ignore", category=DigitalLayerWarning),
        ):
            yield
    finally:
        torch.set_num_threads(threads)


class Bench:
    """A point's float model and its data."""

    def __init__(self, point: NetworkSettings) -> None:
        self.point, self.workload = point, point.workload()
        self.float_model = self.workload.model()

    def batches(self, samples: NDArray[Any]) -> list[Any]:
        import torch

        tensor = torch.tensor(samples)
        if is_real := tensor.is_floating_point():
            tensor = tensor.to(next(self.float_model.parameters()).dtype)
        room = (_MOST_NUMBERS if is_real else _MOST_TOKENS) // samples[0].size
        return list(tensor.split(int(np.clip(room, 1, _MOST_SAMPLES))))

    def outputs(self, model: Any, count: int | None = None) -> Iterator[Any]:
        """For each batch of the test set, or of its first `count` samples."""
        for batch in self.batches(self.workload.inputs[:count]):
            yield metrics.main_output(model(batch), self.point.output)

    def labels(self, count: int | None = None) -> NDArray[Any] | None:
        """What the metric compares with."""
        if self.point.metric == "agreement":
            return metrics.answers(self.outputs(self.float_model, count))
        labels = self.workload.labels
        if labels is None and self.point.metric == metrics.PERPLEXITY:
            labels = self.workload.inputs
        return None if labels is None else labels[:count]

    def traffic(self, reads: int, rng: np.random.Generator) -> dict[str, Any]:
        """The arguments of `calibrate` or `diagnose`, for so many of the calibration samples."""
        pool = self.workload.calibration
        is_ample = reads <= len(pool)
        drawn = (
            rng.permutation(len(pool))[:reads] if is_ample else rng.integers(len(pool), size=reads)
        )
        return {
            "batches": self.batches(pool[drawn]),
            "reads": max(reads, 16_384),
            "progress": False,
        }
