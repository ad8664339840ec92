"""Detect weight multiplications that bypass the chips and run digitally in PyTorch.

A model can pass a layer by, as with `F.linear(x, self.fc.weight)`, or multiply by a parameter that
is in no layer. Nothing in its modules shows that, so a pass is watched at PyTorch's dispatcher.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from torch.utils.weak import WeakIdKeyDictionary

# These take a term to add first, and their factors after it.
_ADDING = {"addmm", "addbmm", "baddbmm", "addmv"}
_PRODUCTS = _ADDING | {
    *("mm", "bmm", "mv", "matmul", "linear", "einsum", "tensordot", "inner", "_grouped_mm"),
    *("bilinear", "_trilinear", "convolution", "_convolution", "conv_tbc"),
    *(f"conv{kind}{axes}d" for kind in ("", "_transpose") for axes in (1, 2, 3)),
    *(
        f"{kind}{cell}"
        for kind in ("lstm", "gru", "rnn_tanh", "rnn_relu")
        for cell in ("", "_cell")
    ),
    *("mkldnn_rnn_layer", "_native_multi_head_attention", "_transformer_encoder_layer_fwd"),
}
_is_ours: ContextVar[bool] = ContextVar("unwatched", default=False)


@contextmanager
def unwatched() -> Iterator[None]:
    """A context whose matrix products `ProductWatch` ignores, for use inside our own layers."""
    if torch.compiler.is_compiling():  # Nothing is watched there.
        yield
        return
    token = _is_ours.set(True)
    try:
        yield
    finally:
        _is_ours.reset(token)


class ProductWatch(TorchDispatchMode):
    """A PyTorch dispatch mode that detects matrix products with a model's weights.

    For each weight that was multiplied, `found` has the set of the modules that hold it.
    """

    def __init__(self, model: nn.Module) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self.found: set[frozenset[nn.Module]] = set()
        #: For each storage that depends on no input: the modules whose matrices it was made from.
        self._origins = WeakIdKeyDictionary()
        self._model = model
        for module in model.modules():
            for tensor in (*module.parameters(recurse=False), *module.buffers(recurse=False)):
                if (storage := _storage(tensor)) is not None:
                    owners = self._origins.setdefault(storage, set())
                    if tensor.dim() > 1:
                        owners.add(module)

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        if _is_ours.get():
            return result
        name = func.overloadpacket.__name__
        operands = _tensors((args[1:] if name in _ADDING else args, kwargs))
        origins = [self._origin(tensor) for tensor in operands]
        owners = set().union(*filter(None, origins))
        is_fixed = bool(origins) and None not in origins
        if name in _PRODUCTS and not is_fixed:
            self.found |= {frozenset(origin) for origin in origins if origin}
        if not func.is_view:
            for storage in map(_storage, _tensors(result)):
                if storage is not None and is_fixed:
                    self._origins[storage] = owners
                elif storage is not None:
                    self._origins.pop(storage, None)
        return result

    def _origin(self, tensor: Tensor) -> set[nn.Module] | None:
        """Return the modules from whose weights `tensor` was computed.

        Return None if the tensor may depend on the model's input.
        """
        storage = _storage(tensor)
        origin: set[nn.Module] | None = None if storage is None else self._origins.get(storage)
        if (
            origin is None
            and storage is not None
            and isinstance(tensor, nn.Parameter)
            and tensor.dim() > 1
        ):
            # A lambda is not copied with its model, so it goes on using the float model's layer.
            self._origins[storage] = origin = {
                module
                for module in self._model.modules()
                for own in module.parameters(recurse=False)
                if not nn.parameter.is_lazy(own)
                and own.shape == tensor.shape
                and torch.equal(own.to(tensor), tensor)
            }
        return set() if origin is None and tensor.dim() == 0 else origin


def _tensors(values: Any) -> list[Tensor]:
    return [value for value in tree_leaves(values) if isinstance(value, Tensor)]


def _storage(tensor: Tensor) -> Any:
    is_plain = tensor.layout == torch.strided and not nn.parameter.is_lazy(tensor)
    return tensor.untyped_storage() if is_plain and not tensor.is_nested else None
