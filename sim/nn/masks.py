"""Follow a model's masks during a pass, to know which of a layer's inputs are only padding."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

Places = NDArray[np.bool_]
# These take the mask of a sequence themselves. The model around them may never show it.
_ATTENDING = (nn.TransformerEncoderLayer, nn.TransformerDecoderLayer, nn.MultiheadAttention)
# Second sequences, each with the mask that is its own.
_SECOND_SEQUENCES = {
    "decoder_input_ids": "decoder_attention_mask",
    "tgt": "tgt_key_padding_mask",
    "memory": "memory_key_padding_mask",
}
#: For each running call, from the outermost: which positions of its sequences are not padding.
_running: ContextVar[Sequence[list[Places]]] = ContextVar("masks", default=())


def is_binary(tensor: Tensor) -> bool:
    """Return whether the tensor holds only zeros and ones."""
    return bool(((tensor == 0) | (tensor == 1)).all())


def looks_like_padding(mask: Any, inputs: Any) -> bool:
    """Return whether `mask` looks like a padding mask for `inputs`.

    It must have a 0 or a 1 for each input position, and switch value at most once in each row.
    """
    if not (isinstance(mask, Tensor) and isinstance(inputs, Tensor)) or mask.dim() != 2:
        return False
    fits = sorted(mask.shape) == sorted(inputs.shape[:2])
    return fits and _is_one_run(mask) and bool(mask.any() or mask.dtype == torch.bool)


def _is_one_run(mask: Tensor) -> bool:
    return is_binary(mask) and bool(((mask[:, 1:] != mask[:, :-1]).sum(dim=1) <= 1).all())


@contextmanager
def following_masks(model: nn.Module) -> Iterator[None]:
    """A context that tracks the padding masks passed to the model's modules, for `real_places`."""
    calls: list[list[Places]] = []
    # Beside a module that has time on its first axis, a square mask may be meant either way round.
    turns_its_axes = not all(getattr(module, "batch_first", True) for module in model.modules())

    def leave(*_: Any) -> None:
        del calls[-1:]

    def enter(module: nn.Module, args: Any, kwargs: dict[str, Any]) -> None:
        masks = _masks_of_call(module, args, kwargs)
        if turns_its_axes and not isinstance(module, _ATTENDING):
            masks += [mask.T for mask in masks if len({*mask.shape}) == 1]
        calls.append(masks)

    with ExitStack() as stack:
        stack.callback(_running.reset, _running.set(calls))
        for module in model.modules():
            takes_one = "attention_mask" in inspect.signature(module.forward).parameters
            if module is model or takes_one or isinstance(module, _ATTENDING):
                stack.enter_context(module.register_forward_pre_hook(enter, with_kwargs=True))
                stack.enter_context(module.register_forward_hook(leave, always_call=True))
        yield


def real_places(shape: Sequence[int]) -> Places | None:
    """Return a boolean mask of this `shape` that is true for inputs that are not padding.

    It comes from the masks of the forward pass in progress. Return None if no mask has a matching
    shape.
    """
    for masks in reversed(_running.get()):
        fitting = [mask for mask in masks if mask.shape == tuple(shape)]
        fitting = fitting or [mask.T for mask in masks if mask.T.shape == tuple(shape)]
        fitting = fitting or [mask.ravel() for mask in masks if (mask.size,) == tuple(shape)]
        if fitting:  # Where several masks fit, only the places that are real in all are sure to be.
            sure = np.all(fitting, axis=0)
            return np.asarray(sure if sure.any() else np.any(fitting, axis=0))
    return None


def with_places(real: Places | None, call: Callable[[Tensor], Tensor], vectors: Tensor) -> Tensor:
    """Return `call(vectors)`, run with the mask `real` marking which vectors are not padding."""
    if real is None:
        return call(vectors)
    token = _running.set([[real]])
    try:
        return call(vectors)
    finally:
        _running.reset(token)


def _masks_of_call(module: nn.Module, args: Any, kwargs: dict[str, Any]) -> list[Places]:
    """Extract the padding masks from a module's call arguments, as true-where-not-padding arrays.

    Return an empty list if the call has no mask.
    """
    given = dict(zip(inspect.signature(module.forward).parameters, args, strict=False)) | kwargs
    masks = [real for item in given.items() if (real := _real_places(*item)) is not None]
    if isinstance(module, _ATTENDING) and not getattr(module, "self_attn", module).batch_first:
        masks = [mask.T for mask in masks]
    unmasked = [name for name, mask in _SECOND_SEQUENCES.items() if given.get(mask) is None]
    if isinstance(module, nn.MultiheadAttention) and given.get("query") is not given.get("key"):
        unmasked.append("query")
    if given.get("encoder_attention_mask") is not None and given.get("attention_mask") is None:
        unmasked += ["input_ids", "inputs_embeds"]
    others = (value for value in map(given.get, unmasked) if isinstance(value, Tensor))
    return masks and masks + [np.ones(sequence.shape[:2], bool) for sequence in others]


def _real_places(name: str, mask: Any) -> Places | None:
    """Convert the argument `name` to a boolean array that is true where there is no padding.

    Return None if the argument is no padding mask, or if it is unclear which value marks padding.
    """
    if "mask" not in name or not isinstance(mask, Tensor) or mask.dim() != 2 or not mask.numel():
        return None
    is_set = (mask != 0).cpu().numpy()
    if "key_padding" in name:  # PyTorch marks the padding, by True or by −∞.
        return np.asarray(~is_set)
    if name.endswith("attention_mask"):
        return is_set if is_binary(mask) else None
    if name in ("attn_mask", "src_mask", "tgt_mask", "memory_mask") or not _is_one_run(mask):
        return None
    # A row with no padding shows which value is real. With none, the padding is taken to follow.
    whole = is_set[(is_set == is_set[:, :1]).all(axis=1), 0]
    starts = whole if len(whole) else is_set[:, 0]
    if starts.all():
        return is_set
    is_sure = len(whole) or "pad" in name
    return np.asarray(~is_set) if is_sure and not starts.any() else None
