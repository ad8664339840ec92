"""Refuse the tools that cannot work inside `training`, and say what to do instead."""

from typing import Any, NoReturn

import torch


def refuse_transforms_and_traces(arguments: tuple[Any, ...]) -> None:
    """Raise if a call with these arguments comes from such a tool."""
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


def _refuse_replicas() -> NoReturn:
    raise RuntimeError(
        "DataParallel does not work inside `training`, since its replicas would compute with the "
        "original's weights. Use one device, or DistributedDataParallel"
    )


#: DataParallel calls this method on each module, before anything else.
REFUSING_METHODS = {"_replicate_for_data_parallel": _refuse_replicas}
