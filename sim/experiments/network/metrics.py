"""The metrics of a model's outputs, such as accuracy. PyTorch is imported only when needed."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.plugins import Registry, short_name

METRICS = Registry("metric", {}, {})
#: These count right answers. Any other metric gives one number for a chip.
COUNTED = ("accuracy", "agreement")
PERPLEXITY = "perplexity"
COSINE = "cosine"
#: These take the outputs for the logits of classes.
OF_CLASSES = (*COUNTED, PERPLEXITY)
BUILT_IN = (*OF_CLASSES, COSINE)
#: The label of a position that is not scored, as PyTorch has it.
IGNORED = -100
# The words in the names of such outputs as `last_hidden_state`, `pooler_output` and `text_embeds`.
_EMBEDDING_NAME = re.compile("hidden|embed|pool|feature|latent", re.IGNORECASE)


def column_name(metric: str) -> str:
    """Return a metric's name in results.csv: its own if built in, or "score" for a user's."""
    return metric if metric in BUILT_IN else "score"


def from_mean(mean: float, metric: str) -> float:
    """Convert a mean score to the reported metric, such as mean cross-entropy to perplexity."""
    if metric == COSINE:  # The end of an interval may lie beyond what a cosine can be.
        return min(max(mean, -1.0), 1.0)
    return math.exp(min(mean, 700.0)) if metric == PERPLEXITY else mean


def main_output(outputs: Any, key: str | None) -> Any:
    """Pick the tensor to score from a model's outputs: `key`, the logits, or the only tensor."""
    return _named_output(outputs, key)[1]


def why_an_embedding(outputs: Any, key: str | None) -> str | None:
    """Return a phrase on why a model's outputs look like embeddings, not class logits, or None.

    `key` picks the tensor, if there are several.
    """
    name, tensor = _named_output(outputs, key)
    if name and _EMBEDDING_NAME.search(name) and "logit" not in name.lower():
        return f"`{name}` holds embeddings"
    if tensor.dim() > 1 and tensor.is_floating_point() and (tensor < 0).any():
        lengths = tensor.float().norm(dim=class_axis(tensor))
        if ((lengths - 1).abs() < 1e-4).all():
            return "the outputs have unit length, as embeddings do"
    return None


def _named_output(outputs: Any, key: str | None) -> tuple[str | None, Any]:
    import torch

    name = key
    if hasattr(outputs, "_asdict"):
        outputs = outputs._asdict()
    if isinstance(outputs, Mapping):
        if key is not None and key not in outputs:
            raise ValueError(f"it gives no {key!r}, but {', '.join(map(str, outputs))}")
        tensors = [name for name, value in outputs.items() if torch.is_tensor(value)]
        if key is None and len(tensors) > 1 and "logits" not in tensors:
            raise ValueError(
                f"which output is to be judged? Set `output` to one of: {', '.join(tensors)}"
            )
        name = key or ("logits" if "logits" in tensors else next(iter(tensors), None))
        outputs = outputs.get(name, outputs)
    elif key is not None or hasattr(outputs, "logits"):
        outputs = getattr(outputs, key or "logits", None)
    elif isinstance(outputs, tuple | list) and outputs:
        outputs = outputs[0]
    if not torch.is_tensor(outputs):
        wanted = f"tensor named {key!r}" if key else "tensor"
        raise ValueError(f"it gives no {wanted} to judge")
    return (None if name is None else str(name)), outputs


def class_axis(outputs: Any) -> int:
    """Return the class axis of a model's outputs: 1 for images and volumes, and else the last."""
    return 1 if outputs.dim() > 3 else -1


def centred(outputs: Any, metric: str) -> Any:
    """Logits minus their mean, since only their differences matter. Other outputs are unchanged."""
    if metric not in OF_CLASSES:
        return outputs
    return outputs - outputs.mean(class_axis(outputs), True)


def answers(batches: Iterable[Any]) -> NDArray[np.int64]:
    """The index of the largest output, for each sample or for each position in it."""
    chosen = []
    for outputs in batches:
        if outputs.dim() < 2 or outputs.shape[class_axis(outputs)] < 2:
            raise ValueError(f"it must give samples × classes, not shape {tuple(outputs.shape)}")
        chosen.append(outputs.argmax(dim=class_axis(outputs)).numpy())
    return np.concatenate(chosen)


def directions(batches: Iterable[Any]) -> NDArray[np.float32]:
    """The outputs as unit vectors along the last axis. A vector of zeros stays zero."""
    import torch

    vectors = []
    for outputs in batches:
        if outputs.dim() < 2 or outputs.shape[class_axis(outputs)] < 2:
            raise ValueError(f"cosine needs samples × features, not shape {tuple(outputs.shape)}")
        features = outputs.movedim(class_axis(outputs), -1).double()
        vectors.append(torch.nn.functional.normalize(features, dim=-1, eps=1e-300).float().numpy())
    return np.concatenate(vectors)


def score(metric: str, batches: Iterable[Any], labels: NDArray[Any] | None) -> tuple[float, float]:
    """Score a model's output batches by `metric`, and return (total, count) for averaging.

    The total is the number of right answers, the cross-entropy in nats, the sum of cosine
    similarities, or the value of the user's own metric.
    """
    import torch

    if metric not in BUILT_IN:
        return _own_score(metric, torch.cat(list(batches)), labels), 1.0
    assert labels is not None
    if metric == PERPLEXITY:
        return _cross_entropy(batches, labels)
    if metric == COSINE:
        return _cosines(batches, labels)
    if (given := answers(batches)).shape != labels.shape:
        raise ValueError(f"it gives answers of shape {given.shape}, for labels of {labels.shape}")
    return float((given == labels).sum()), float((labels != IGNORED).sum())


def _cosines(batches: Iterable[Any], exact: NDArray[Any]) -> tuple[float, float]:
    """Return the sum and the count of cosine similarities between the outputs and `exact`.

    `exact` holds the floating-point model's outputs as unit vectors. Its zero vectors, such as
    those at padding, are not counted.
    """
    cosines = np.einsum("...i,...i", directions(batches), exact, dtype=np.float64)
    if not np.isfinite(cosines).all():
        raise ValueError("the model's outputs are not finite, so they have no cosine")
    if not exact.any():
        raise ValueError("the float model's outputs are all zero, so they have no cosine")
    return float(cosines.clip(-1, 1).sum()), float(exact.any(axis=-1).sum())


def _cross_entropy(batches: Iterable[Any], labels: NDArray[Any]) -> tuple[float, float]:
    """The total cross-entropy of predicting each next token, in nats, and the number of tokens."""
    import torch

    nats = 0.0
    start = 0
    for outputs in batches:
        if outputs.dim() != 3 or outputs.shape[1:2] != labels.shape[1:] or outputs.shape[1] < 2:
            raise ValueError(
                f"perplexity needs samples × tokens × vocabulary, not {tuple(outputs.shape)}"
            )
        for logits in outputs:
            following = torch.from_numpy(labels[start, 1:].astype(np.int64))
            losses = torch.nn.functional.cross_entropy(
                logits[:-1].float(), following, reduction="none"
            )
            nats = nats + float(losses.double().sum())
            start = start + 1
    if not math.isfinite(nats):
        raise ValueError("the model's outputs are not finite, so they have no perplexity")
    return nats, float((labels[:, 1:] != IGNORED).sum())


def _own_score(name: str, outputs: Any, labels: NDArray[Any] | None) -> float:
    import torch

    with METRICS.opened(name) as function:
        given = None if labels is None else torch.tensor(labels)
        value = METRICS.call(name, function, outputs, given, options=None)
    try:
        number = float(value)
    except TypeError, ValueError, RuntimeError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{short_name(name)} must give one finite number, not {value!r:.60}")
    return number
