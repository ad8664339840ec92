"""A test bench, which runs a point's model on its data in batches."""

import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.experiments.network import metrics
from sim.experiments.network.model_settings import ModelSettings
from sim.experiments.network.padding import Mask, model_arguments

# A batch holds at most this many samples, floating-point numbers and tokens.
_MOST_SAMPLES = 1024
_MOST_NUMBERS = 2**20
_MOST_TOKENS = 512
# Trying each layer alone may take as long as this many passes over the test set.
_PASSES_FOR_LAYERS = 2


@contextmanager
def inference() -> Iterator[None]:
    """Run models with no gradients and on one thread, since threads can change rounding."""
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
    """A point's floating-point model, with its test set and its calibration samples."""

    def __init__(self, point: ModelSettings) -> None:
        self.point = point
        self.loaded = point.loaded_model()
        self.float_model = self.loaded.model()

    @property
    def batch_size(self) -> int:
        """The most samples that are run at once."""
        sample = self.loaded.inputs[0]
        room = (_MOST_NUMBERS if sample.dtype.kind == "f" else _MOST_TOKENS) // sample.size
        return int(np.clip(room, 1, _MOST_SAMPLES))

    @property
    def samples_for_a_layer(self) -> int:
        """The number of test samples on which each layer is tried alone."""
        return -(-_PASSES_FOR_LAYERS * len(self.loaded.inputs) // len(self.point._survey.shapes))

    def batch(self, samples: NDArray[Any], mask: Mask | None) -> Any:
        """Convert samples to a model's input: a tensor, or keyword arguments if there is a mask."""
        import torch

        tensor = torch.tensor(samples)
        if tensor.is_floating_point():
            tensor = tensor.to(next(self.float_model.parameters()).dtype)
        return (
            tensor
            if mask is None
            else model_arguments(self.float_model, tensor, torch.tensor(mask))
        )

    def batches(self, samples: NDArray[Any], mask: Mask | None) -> list[Any]:
        parts = (np.s_[at : at + self.batch_size] for at in range(0, len(samples), self.batch_size))
        return [self.batch(samples[part], _rows(mask, part)) for part in parts]

    def output(self, model: Any, batch: Any) -> Any:
        """Run `model` on `batch`, and return the output tensor to score, such as the logits."""
        return metrics.main_output(_called(model, batch), self.point.output)

    def why_embeddings(self, count: int) -> str | None:
        """Return a phrase on why the model seems to output embeddings, not class logits, or None.

        The model is tried on the first `count` test samples.
        """
        batch = self.batch(self.loaded.inputs[:count], _rows(self.loaded.mask, np.s_[:count]))
        return metrics.why_an_embedding(_called(self.float_model, batch), self.point.output)

    def outputs(self, model: Any, count: int | None = None) -> Iterator[Any]:
        """Yield the outputs for each batch of the first `count` test samples, with 0 at padding."""
        for samples in self.test_batches(self.batch_size, count):
            outputs = self.output(model, self.test_batch(samples))
            if (real := self.real_outputs(samples, outputs)) is not None:
                outputs = outputs.clone()
                outputs[~real] = 0
            yield outputs

    def test_batches(self, size: int, count: int | None = None) -> list[range]:
        """Split the indices of the first `count` test samples into batches of this `size`."""
        indices = range(len(self.loaded.inputs))[:count]
        return [indices[start : start + size] for start in indices[::size]]

    def test_batch(self, samples: Sequence[int]) -> Any:
        """The model's input for the test samples with these indices."""
        chosen = np.asarray(samples)
        return self.batch(self.loaded.inputs[chosen], _rows(self.loaded.mask, chosen))

    def real_outputs(self, samples: Sequence[int], outputs: Any) -> Mask | None:
        """Mark the positions in these test samples' `outputs` that are not padding, or None."""
        real = _rows(self.loaded.mask, np.asarray(samples))
        is_by_position = real is not None and outputs.dim() == 3 and outputs.shape[:2] == real.shape
        return real if is_by_position else None

    def labels(self, count: int | None = None) -> NDArray[Any] | None:
        """Return the targets against which the first `count` test samples are scored, or None.

        Padding is marked as ignored. For perplexity, so is a token that follows padding.
        """
        metric = self.point.metric
        labels = self.loaded.labels
        mask = self.loaded.mask
        if metric == metrics.COSINE:
            return metrics.directions(self.outputs(self.float_model, count))
        if metric == "agreement":
            labels = metrics.answers(self.outputs(self.float_model, count))
        elif labels is None and metric == metrics.PERPLEXITY:
            labels = self.loaded.inputs
        if labels is None:
            return None
        labels = labels[:count]
        mask = _rows(mask, np.s_[:count])
        if mask is None or labels.shape != mask.shape or metrics.column_name(metric) == "score":
            return labels
        if metric == metrics.PERPLEXITY:
            mask = mask & np.roll(mask, 1, axis=1)
        return np.where(mask, labels, metrics.IGNORED)

    def calibration_samples(self, chosen: NDArray[np.int64]) -> tuple[NDArray[Any], Mask | None]:
        """The calibration samples with these indices, and their mask."""
        return self.loaded.calibration[chosen], _rows(self.loaded.calibration_mask, chosen)

    def traffic(self, reads: int, rng: np.random.Generator) -> dict[str, Any]:
        """Draw `reads` calibration samples, as arguments for `nn.calibrate` or `nn.diagnose`."""
        pool = len(self.loaded.calibration)
        drawn = rng.permutation(pool)[:reads] if reads <= pool else rng.integers(pool, size=reads)
        return {
            # A list of two tensors could be mistaken for inputs and their targets.
            "batches": deque(self.batches(*self.calibration_samples(drawn))),
            "reads": max(reads, 16_384),
            "progress": False,
        }


def _called(model: Any, batch: Any) -> Any:
    return model(**batch) if isinstance(batch, dict) else model(batch)


def _rows(mask: Mask | None, chosen: Any) -> Mask | None:
    return None if mask is None else mask[chosen]
