"""Compare a model's answers in two passes.

An **answer** is the model's output vector for one sample, or for one position in a sample. If the
metric takes the outputs for classes, an answer has changed when its largest entry is another one.
Otherwise it has changed when any entry has moved by more than the tolerance.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecc.arrays import Floats
from sim.experiments.network import metrics
from sim.experiments.network.bench import Bench

Mask = NDArray[np.bool_]


class Answers(NamedTuple):
    """The answers to a batch of samples."""

    #: samples × positions × entries. Logits have their mean taken off.
    vectors: Any
    #: samples × positions: whether the position is not padding.
    is_real: Mask
    are_classes: bool

    @classmethod
    def of(cls, bench: Bench, samples: Sequence[int], outputs: Any) -> Answers:
        """The answers in a model's `outputs` for the test `samples` with these indices."""
        metric = bench.point.metric
        real = bench.real_outputs(samples, outputs)
        vectors = outputs if outputs.is_floating_point() else outputs.double()
        if vectors.dim() < 2:
            vectors = vectors.reshape(len(samples), -1)
        vectors = metrics.centred(vectors, metric).movedim(metrics.class_axis(vectors), -1)
        vectors = vectors.reshape(len(samples), -1, vectors.shape[-1])
        is_real = np.ones(vectors.shape[:2], dtype=bool) if real is None else real
        return cls(vectors, is_real, metric in metrics.OF_CLASSES)

    def errors(self, reference: Answers) -> Floats:
        """For each answer, the largest distance of an entry from that in `reference`."""
        errors = (self.vectors - reference.vectors).abs_().amax(dim=-1).double().numpy()
        return np.where(np.isnan(errors), np.inf, errors)

    def changed(self, reference: Answers, tolerated: float) -> Mask:
        """For each answer, whether it differs from that in `reference`. Padding never does."""
        if not self.are_classes:
            return self.is_real & (self.errors(reference) > tolerated)
        return self.is_real & np.asarray(self._classes() != reference._classes())

    def compact(self) -> Answers:
        """The same answers with only what `changed` needs, since logits can be large."""
        if not self.are_classes:
            return self
        return self._replace(vectors=self.vectors.argmax(dim=-1, keepdim=True))

    def squares(self, reference: Answers | None = None) -> float:
        """The sum of the squared entries, or of their squared distances from `reference`."""
        vectors = self.vectors if reference is None else self.vectors - reference.vectors
        lengths = vectors.norm(dim=-1).double().numpy()[self.is_real]
        return float(lengths @ lengths)

    def _classes(self) -> Any:
        is_compact = not self.vectors.is_floating_point()
        return (self.vectors[..., 0] if is_compact else self.vectors.argmax(dim=-1)).numpy()
