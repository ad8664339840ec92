"""Refuse the tools that cannot work on a model on chips, and say what to do instead."""

from functools import partial
from typing import Any, NoReturn

import torch
from torch import nn

_NO_EXPORT = "Chips are simulated in Python, so give it the float model. torch.compile works"


def refuse_export(inputs: Any) -> None:
    """Raise if `torch.export` or `torch.fx` is tracing this call; neither can record chips."""
    if torch.compiler.is_exporting():
        _refuse(f"torch.export cannot take the chips along. {_NO_EXPORT}")
    if isinstance(inputs, torch.fx.Proxy):
        _refuse(f"torch.fx cannot trace a model on chips. {_NO_EXPORT}")


def refuse_resizing(model: nn.Module, on_chips: type[nn.Module]) -> None:
    """Make a Hugging Face model's `resize_token_embeddings` raise if its head is on chips.

    Resizing would silently replace the analog head with a digital one.
    """
    for module in model.modules():
        if hasattr(type(module), "resize_token_embeddings"):
            head = getattr(module, "get_output_embeddings", lambda: None)()
            if isinstance(head, on_chips):
                vars(module)["resize_token_embeddings"] = partial(
                    _refuse,
                    "resize_token_embeddings cannot change a head that is programmed on chips. "
                    "Resize the float model, and convert that",
                )


def _refuse(message: str, *arguments: Any, **keywords: Any) -> NoReturn:
    raise RuntimeError(message)
