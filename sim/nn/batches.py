"""Hand a user's batches to a model: tell inputs from labels, and pass each mask by its name."""

import inspect
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_map

from sim.nn.masks import is_binary, looks_like_padding

_LABEL_KEYS = ("label", "labels", "target", "targets", "y")
_BY_PLACE = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
# Two tensors whose sizes differ by more than this factor are hardly batches of the same inputs.
_UNLIKE = 4.0
_FORWARD = "Say how to call the model, as in forward=lambda model, batch: model(batch[0], batch[1])"


def signature_of(model: nn.Module) -> Mapping[str, inspect.Parameter]:
    """Return the parameters of the model's `forward`, unwrapping torch.compile and PEFT."""
    model = getattr(model, "_orig_mod", model)
    model = getattr(model, "get_base_model", lambda: model)()
    return inspect.signature(model.forward).parameters


def mask_name(model: nn.Module) -> str | None:
    """Return the name of the model's padding-mask parameter, or None if absent or ambiguous."""
    names = [name for name in signature_of(model) if "mask" in name]
    usual = [name for name in names if name in ("attention_mask", "src_key_padding_mask")]
    return names[0] if len(names := usual or names) == 1 else None


def listed(batches: Any) -> Iterable[Any]:
    """Return `batches` as an iterable of batches, wrapping a single batch in a list."""
    is_one = isinstance(batches, Tensor | np.ndarray | Mapping) or (
        isinstance(batches, tuple | list) and _is_one_batch(batches)
    )
    return [batches] if is_one else batches


def call(model: nn.Module, batch: Any) -> Any:
    """Run the model on one batch, leaving out any labels, and return its output.

    The batch is a tensor, a mapping of keyword arguments, or a sequence of inputs and labels.
    """
    batch = _as_tensors(batch, model)
    parameters = signature_of(model)
    if {*getattr(batch, "_fields", [""])} <= {*parameters, *_LABEL_KEYS}:
        batch = batch._asdict()
    if isinstance(batch, Mapping):
        return model(**{k: v for k, v in batch.items() if k in parameters or k not in _LABEL_KEYS})
    if not isinstance(batch, tuple | list):
        return model(batch)
    first, *rest = batch
    places = [each for each in parameters.values() if each.kind in _BY_PLACE]
    if isinstance(first, Mapping) and first.keys() & parameters.keys():
        return model(**first)
    if isinstance(first, tuple | list) and len(places) >= len(first) > 1:
        return _call_by_place(model, first, places, labels=0)
    return _call_by_place(model, [first, *rest], places, labels=1)


def _call_by_place(
    model: nn.Module, items: Sequence[Any], places: Sequence[inspect.Parameter], labels: int
) -> Any:
    """Call the model with the batch's `items` as positional arguments, and return its output.

    The first items fill the required parameters. A padding mask among the remaining items is passed
    by keyword, and labels are dropped.

    `places` are the model's positional parameters. `labels` is how many leftover items may be
    labels; more raise an error if an optional parameter could take them.
    """
    needed = max(1, sum(each.default is each.empty for each in places))
    given = items[:needed]
    rest = list(items[needed:])
    keywords = {}
    optional = [each.name for each in places[needed:]]
    name = mask_name(model)
    if name and name not in [each.name for each in places[:needed]]:
        masks = [at for at, each in enumerate(rest) if looks_like_padding(each, items[0])]
        if len(masks) == 1:
            keywords[name] = rest.pop(masks[0])
        optional = [each for each in optional if each not in keywords]
    if optional and len(rest) > labels:
        raise ValueError(
            f"a batch has {len(items)} parts, and it is not plain which of them the model takes "
            f"({', '.join(each.name for each in places[:6])}). {_FORWARD}"
        )
    may_be_an_input = rest and isinstance(rest[0], Tensor) and rest[0].dim() > 1
    if may_be_an_input and optional and "labels" not in optional:
        warnings.warn(
            f"The last part of each batch was taken for labels, and not for `{optional[0]}`. "
            + _FORWARD,
            stacklevel=2,
        )
    return model(*given, **keywords)


def _as_tensors(batch: Any, model: nn.Module) -> Any:
    def converted(part: Any) -> Any:
        if not (isinstance(part, np.ndarray) and part.dtype.kind in "biuf"):
            return part
        is_real = part.dtype.kind == "f"
        return torch.tensor(part, dtype=next(model.parameters()).dtype if is_real else None)

    return tree_map(converted, dict(batch) if isinstance(batch, Mapping) else batch)


def _is_one_batch(items: Sequence[Any]) -> bool:
    """Guess whether `items` is a single batch, such as (inputs, labels), or a list of batches."""
    if hasattr(items, "_fields"):
        return True
    is_array = [isinstance(each, Tensor | np.ndarray) for each in items]
    if len(items) < 2 or not all(is_array):
        return len(items) == 2 and is_array == [False, True]  # Several inputs, and their labels.
    first, *others = map(torch.as_tensor, items)
    if any(each.shape[:1] != first.shape[:1] for each in others):
        return False
    if any(_differs_in_kind(first, each) for each in others):
        return True
    if len(others) > 1 or _share_memory(items[0], items[1]):  # As `Tensor.split` gives them.
        return False
    if isinstance(items, tuple):
        if first.shape == others[0].shape:
            warnings.warn(
                "A pair of tensors was taken for inputs and their targets. For two batches, give "
                "a list.",
                stacklevel=2,
            )
        return True
    low, high = sorted(float(each.abs().max()) if each.numel() else 0 for each in (first, *others))
    if high > _UNLIKE * low:
        warnings.warn(
            "A list of two tensors was taken for two batches, although their values differ widely "
            "in size. For inputs and their targets, give a tuple.",
            stacklevel=2,
        )
    return False


def _differs_in_kind(first: Tensor, other: Tensor) -> bool:
    """Whether two tensors are too unlike to be batches of the same inputs.

    Sequences and images may differ in their length from batch to batch, but vectors may not.
    """
    if (first.dim(), first.is_floating_point()) != (other.dim(), other.is_floating_point()):
        return True
    if first.is_floating_point():
        return first.dim() == 2 and first.shape != other.shape
    return is_binary(other) and not is_binary(first)


def _share_memory(first: Any, second: Any) -> bool:
    if not (isinstance(first, Tensor) and isinstance(second, Tensor)):
        return getattr(first, "base", None) is getattr(second, "base", 0) is not None
    follows = second.storage_offset() == first.storage_offset() + len(first) * first.stride(0)
    return (
        bool(follows) and first.untyped_storage().data_ptr() == second.untyped_storage().data_ptr()
    )
