"""Try a model and its metric on the data, and find which of its layers can run on chips."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from crossbar import SettingError
from sim.errors import blame
from sim.experiments.network import metrics
from sim.experiments.network.bench import Bench, inference
from sim.experiments.network.model_settings import Survey
from sim.experiments.network.sample_order import interleaving_layers

_TRIED = 2
# Outputs that differ by less than this share of their size count as the same.
_ROUNDING = 1e-5


def checked_survey(bench: Bench) -> Survey:
    """Try the model on its data, and return a `Survey` of the layers that will run on chips.

    Raise an error if the model, the data or the metric cannot work.
    """
    with inference():
        _try_the_metric(bench)
        return _surveyed(bench)


def _try_the_metric(bench: Bench) -> None:
    metric = bench.point.metric
    with blame("model"):
        try:
            outputs = list(bench.outputs(bench.float_model, _TRIED))
        except Exception as error:  # The user's own code can raise anything.
            inputs = bench.loaded.inputs
            is_whole = inputs.dtype.kind == "f" and not (inputs % 1).any()
            hint = " For token ids, set `data.integers: true`." if is_whole else ""
            raise ValueError(f"fails on the test inputs: {error}{hint}") from error
    # Labels for `accuracy` show that the outputs are classes, whatever they are called.
    has_classes = metric == "accuracy" and bench.loaded.labels is not None
    if metric in metrics.OF_CLASSES and not has_classes and (why := bench.why_embeddings(_TRIED)):
        raise SettingError(
            "metric",
            f"`{metric}` takes the outputs for classes, but {why}, whose largest entry means "
            "nothing. Use `metric: cosine`, or set `output` to the logits",
        )
    with blame("model" if metric == "accuracy" else "metric"):
        labels = bench.labels(_TRIED if metric in ("agreement", metrics.COSINE) else None)
    if metric in ("accuracy", metrics.PERPLEXITY):
        if labels is None:
            raise SettingError("metric", "accuracy needs labels. Try `agreement` or `perplexity`")
        if (labels == metrics.IGNORED).all():
            raise SettingError("data", "every label is one to skip")
        classes = outputs[0].shape[metrics.class_axis(outputs[0])]
        if outputs[0].dim() > 1 and labels.max() >= classes:
            raise SettingError("data", f"labels count from 0, and the model has {classes} outputs")
    with blame("model" if metric == "accuracy" else "metric"):
        if metrics.METRICS.is_own(metric):  # It may need the whole set, as an AUC does.
            outputs = list(bench.outputs(bench.float_model))
        elif labels is not None:
            labels = labels[:_TRIED]
        metrics.score(metric, outputs, labels)
        if metric == metrics.PERPLEXITY and _sees_ahead(bench):
            raise ValueError(
                "perplexity is for a model that foretells the next token, but this one's outputs "
                "change with the tokens that follow, as a masked language model's do. Try "
                "`agreement`"
            )


def _sees_ahead(bench: Bench) -> bool:
    """Whether the model is not causal: a sample's early outputs change with its later tokens."""
    ids = bench.loaded.inputs
    mask = bench.loaded.mask
    longest = 0 if mask is None else int(mask.sum(axis=1).argmax())
    real = np.arange(ids.shape[1]) if mask is None else np.flatnonzero(mask[longest])
    early, late = np.array_split(real, 2)
    other = ids[[longest]].copy()
    known = np.unique(ids)
    other[0, late] = known[(np.searchsorted(known, other[0, late]) + 1) % len(known)]
    its_mask = None if mask is None else mask[[longest]]
    first, second = (
        bench.output(bench.float_model, bench.batch(sample, its_mask))[0, early].float()
        for sample in (ids[[longest]], other)
    )
    return bool((first - second).abs().max() > _ROUNDING * first.abs().max())


def _surveyed(bench: Bench) -> Survey:
    from sim import nn

    point = bench.point
    vectors = Counter[str]()
    with blame("layers" if point.layers else "exclude"):
        model = nn.convert(
            bench.float_model,
            code="none",
            layers=point.layers,
            exclude=point.exclude,
            progress=False,
        )
        layers = nn.analog_layers(model)

    def count(name: str, group: int, inputs: Any) -> None:
        vectors[name] += 0 if group else len(inputs)

    for name, layer in layers.items():
        layer.listener = partial(count, name)
    with nn.digital(model):
        samples = sum(map(len, bench.outputs(model, _TRIED)))
        reads = {name: max(1, vectors[name] // samples) for name in layers}
        if not all(layer.was_called for layer in layers.values()):  # Other samples may reach it.
            for _ in bench.outputs(model):
                pass
    called = {name: layer for name, layer in layers.items() if layer.was_called}
    shapes = {name: [chip.shape for chip in layer.chips] for name, layer in called.items()}
    if not shapes:
        raise SettingError("model", "calls none of the chosen layers, so no layer is on chips")
    left = [row["layer"] for row in nn.report(model) if row["layer"] not in shapes]
    return Survey(shapes, reads, left, interleaving_layers(bench, model, called))
