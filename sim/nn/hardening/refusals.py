"""Refuse the tools that cannot work inside `training`, and say what to do instead."""

import sys
import traceback
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NoReturn

import torch
from torch import Tensor
from torch.autograd.function import BackwardCFunction


def refuse_transforms_and_traces(arguments: tuple[Any, ...]) -> None:
    """Raise if the model is called under a `torch.func` transform, an FX trace or an export."""
    if torch._C._are_functorch_transforms_active():
        raise RuntimeError(
            "torch.vmap and the transforms of torch.func do not work inside `training`. Call the "
            "model on a whole batch, and take its gradients with `backward` or torch.autograd.grad"
        )
    is_traced = any(isinstance(argument, torch.fx.Proxy) for argument in arguments)
    if is_traced or torch.compiler.is_exporting():
        raise RuntimeError(
            "a model cannot be traced or exported inside `training`, since the record would keep "
            "one random chip for good. Do that after the block"
        )


def refuse_late_recomputation(outputs: Tensor, block_has_ended: Callable[[], bool]) -> None:
    """Make a gradient checkpoint raise if it recomputes `outputs` after `training` has ended.

    By then the chips are gone and the weights may be clipped, so the call cannot be repeated.
    """
    for node in _checkpointed_nodes(outputs):
        node.register_prehook(partial(_refuse_if_ended, block_has_ended))


def _checkpointed_nodes(outputs: Tensor) -> Iterator[Any]:
    """The autograd nodes whose backward pass will repeat the call that gave `outputs`."""
    if outputs.grad_fn is not None:
        autograd: Any = torch._C._autograd
        hooks = autograd._top_saved_tensors_default_hooks(False)
        if hooks and getattr(hooks[0], "__module__", None) == "torch.utils.checkpoint":
            yield outputs.grad_fn
    elif not (torch._C._is_fwd_grad_enabled() or torch.is_inference_mode_enabled()):
        # A reentrant checkpoint makes no graph. Its node is the first argument of its `forward`.
        for frame, _ in traceback.walk_stack(sys._getframe()):
            if frame.f_code.co_name == "forward" and frame.f_code.co_argcount:
                node = frame.f_locals.get(frame.f_code.co_varnames[0])
                if isinstance(node, BackwardCFunction) and "Checkpoint" in type(node).__name__:
                    yield node


def _refuse_if_ended(block_has_ended: Callable[[], bool], gradients: Any) -> None:
    if block_has_ended():
        raise RuntimeError(
            "a gradient checkpoint would repeat a call from inside `training` without its chip, so "
            "the gradient would be wrong. Call `backward` inside the block"
        )


def _refuse_replicas() -> NoReturn:
    raise RuntimeError(
        "DataParallel does not work inside `training`, since its replicas would compute with the "
        "original's weights. Use one device, or DistributedDataParallel"
    )


#: DataParallel calls this method on each module, before anything else.
REFUSING_METHODS = {"_replicate_for_data_parallel": _refuse_replicas}
