"""Layers whose products run on chips. Their gradients are those of the exact product."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.autograd import forward_ad

import ecc
from ecc.arrays import Floats
from sim import progress
from sim.accelerator.chip import Accelerator
from sim.accelerator.reading import Observer
from sim.accelerator.scoring import leaving_no_trace, scored_read
from sim.accelerator.snapshot import check_settings, restored, snapshot
from sim.coding import outcomes
from sim.files import bundle
from sim.nn.layers import operator
from sim.nn.layers.recomputation import Calls, in_backward
from sim.nn.layers.stamp import Stamp, checksum
from sim.nn.layers.tools import refuse_export
from sim.nn.masks import real_places
from sim.nn.names import about_layer, label
from sim.nn.product_watch import unwatched

#: Builds the chip for one group of a layer, from its index and its weights as inputs × outputs.
ChipFactory = Callable[[int, Floats], Accelerator]
#: The entry of a `state_dict` that holds a layer's chips, as bytes.
CHIP_STATE = "chip_state"


def _as_array(tensor: Tensor) -> Floats:
    precision = torch.float64 if tensor.dtype == torch.float64 else torch.float32
    return tensor.detach().to("cpu", precision).numpy()


def as_matrices(weight: Tensor, groups: int, *, inputs_first: bool) -> Tensor:
    """Reshape a layer's weight tensor to matrices of shape groups × inputs × outputs.

    `groups` is 1 except in grouped convolutions. `inputs_first` says that the weight's first axis
    is that of the inputs.
    """
    matrices = weight.reshape(groups, len(weight) // groups, -1)
    return matrices if inputs_first else matrices.transpose(1, 2)


def has_tangents() -> bool:
    """Whether forward-mode differentiation is on."""
    return bool(forward_ad._current_level >= 0)


def _product_type(vectors: Tensor) -> torch.dtype:
    """Return the dtype that an ordinary PyTorch matmul of `vectors` would give, given autocast."""
    device = vectors.device.type
    is_cast = vectors.dtype != torch.float64 and torch.is_autocast_enabled(device)
    return torch.get_autocast_dtype(device) if is_cast else vectors.dtype


def _noise_address(chip: Accelerator) -> tuple[int, Any]:
    """Return the state that determines a chip's next read, so that the read can be replayed.

    It is the read count, which seeds the noise, and each tile's latest verdicts. Those are needed
    only if the decoder skips reads (`check_every` > 1), and are False otherwise.
    """
    standing = chip.decoding.check_every > 1 and [tile.standing for tile in chip.tiles]
    return chip.tiles[0].array.reads, standing


def _rewind(chip: Accelerator, reads: int, standing: Any) -> None:
    """Put a chip back in a state from `_noise_address`, so that it repeats earlier noise.

    `reads` is the read count, and `standing` has each tile's latest verdicts.
    """
    since = chip.tiles[0].array.reads - reads
    for index, tile in enumerate(chip.tiles):
        tile.array.reads -= since
        tile.standing = standing[index] if standing else None


def _is_random(chip: Accelerator) -> bool:
    """Whether a chip's reads draw noise or transients."""
    return any(tile.array.is_noisy or tile.has_transients for tile in chip.tiles)


def _is_noisy(chip: Accelerator) -> bool:
    """Return whether two reads of the same inputs on this chip can give different outputs."""
    return _is_random(chip) or chip.decoding.check_every > 1


class _Call(NamedTuple):
    """What replaying a layer's forward call needs: its chips' noise state, and two switches.

    The switches say whether outliers were corrected, and whether the product was digital.
    """

    addresses: list[tuple[int, Any]]
    corrects: bool
    is_digital: bool


class AnalogLayer(nn.Module):
    """A PyTorch layer whose matrix product runs on simulated chips, with a digital bias.

    It has one chip, or one per group in a grouped convolution.
    """

    weight: Tensor
    bias: Tensor | None
    #: Whether the weight's first axis is that of the inputs, and not of the outputs.
    has_inputs_first = False
    #: If set, it makes each read of one of the layer's chips, and returns the outputs.
    reader: Callable[[Accelerator, Floats], Floats] | None = None

    def __init__(
        self, weight: Tensor, bias: Tensor | None, groups: int, build: ChipFactory
    ) -> None:
        super().__init__()
        self._hold(weight, bias)
        matrices = progress.in_parts(self._matrices(self.weight, groups), [1] * groups)
        self.chips = [build(group, _as_array(matrix)) for group, matrix in enumerate(matrices)]
        self._stamp = Stamp(self.weight)
        #: Its name in the model, for messages.
        self.name = ""
        #: The counts of the decoders' verdicts since the last `report(..., reset=True)`.
        self.counts: Counter[str] = Counter()
        self.corrects = True
        self.scores = False
        self.is_digital = False
        self.was_called = False
        #: If set, it is called with each group's index and inputs, without any padding.
        self.listener: Callable[[int, Floats], None] | None = None
        #: For some of its chips, a callback that sees each of their reads.
        self.observers: dict[Accelerator, Observer] = {}
        self.enrol()

    def enrol(self) -> None:
        """Register the layer with the custom PyTorch operator. A copy must register again."""
        self._handle = operator.handle_for(self)
        self._shape = (len(self.chips), *self.chips[0].shape)
        self._calls = Calls[_Call]()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)  # type: ignore[no-untyped-call]
        self.enrol()

    __repr__ = nn.Module.__repr__

    def multiply(self, vectors: Tensor) -> Tensor:
        """Multiply `vectors` by the weights on the chips, and add the bias.

        The shapes are (..., inputs) → (..., outputs). In a grouped layer, each group's chip takes
        its own slice of the inputs.
        """
        refuse_export(vectors)
        if vectors.is_nested:
            parts = vectors.unbind()
            outputs = self.multiply(torch.cat(parts)).split([len(part) for part in parts])
            return torch.nested.as_nested_tensor(list(outputs), layout=vectors.layout)
        products = self._products(vectors)
        return products if self.bias is None else products + self.bias.to(products.dtype)

    def weight_in(self, state_dict: Mapping[str, Tensor], prefix: str) -> Tensor | None:
        """This layer's weight in a `state_dict`, where its keys start with `prefix`."""
        return state_dict.get(prefix + "weight")

    def check_loading(self, saved: Tensor | None, weight: Tensor | None) -> list[Any] | None:
        """Raise if a checkpoint's chip state (`saved`) or `weight` does not fit this layer.

        Returns the chips' snapshots, if there are any for weights of this shape.
        """
        if weight is not None and weight.shape != self.weight.shape:
            return None  # PyTorch says so itself.
        with about_layer(self.name):
            if saved is None:
                if weight is not None and not self._stamp.fits(weight):
                    raise ValueError(
                        "other weights are programmed on chips: load the float model, then convert"
                    )
                return None
            states: list[Any] = bundle.from_bytes(saved.to("cpu", torch.uint8).numpy().tobytes())
            check_settings(states[0], self.chips[0])
        return states

    def load_chips(self, saved: Tensor | None, weight: Tensor | None) -> None:
        """Restore the chips from the chip state `saved`, if any, before `weight` is loaded."""
        if states := self.check_loading(saved, weight):
            weight = self.weight if weight is None else weight
            matrices = map(_as_array, self._matrices(weight, len(self.chips)))
            with about_layer(self.name):
                parts = zip(states, matrices, self.chips, strict=True)
                self.chips = [restored(*each) for each in parts]
            self._stamp = Stamp(weight, is_exact="weights" not in states[0])

    def extra_repr(self) -> str:
        tiles = sum(len(chip.tiles) for chip in self.chips)
        return f"weight={tuple(self.weight.shape)}, tiles={tiles}"

    def _hold(self, weight: Tensor, bias: Tensor | None) -> None:
        # A copy, so that a layer that shared this weight can be trained without it.
        self.weight = nn.Parameter(weight.detach().clone().contiguous(), requires_grad=False)
        self.bias = (
            None if bias is None else nn.Parameter(bias.detach().clone(), requires_grad=False)
        )

    def _matrices(self, weight: Tensor, groups: int) -> Tensor:
        return as_matrices(weight, groups, inputs_first=self.has_inputs_first)

    def _products(self, vectors: Tensor) -> Tensor:
        self._check(vectors)
        count, rows, columns = self._shape
        weight = self.weight
        groups = vectors.unflatten(-1, (count, rows))
        inputs = groups.detach()
        if torch._C._are_functorch_transforms_active() and self._draws_noise():
            # A random draw of no numbers has `torch.vmap` apply its `randomness`: it refuses, or
            # under "different" maps even inputs that were not. PyTorch's generator does not move.
            inputs = inputs + torch.rand(0, dtype=inputs.dtype, device=inputs.device).sum()
        outputs: Tensor = operator.read(inputs, weight.detach(), self._handle, columns, 0)
        # Tangents of the forward mode do not show in `requires_grad`.
        if (
            torch.is_grad_enabled() and (vectors.requires_grad or weight.requires_grad)
        ) or has_tangents():
            exact = self._exact(groups, weight)
            outputs = outputs + (exact - exact.detach())
        return outputs.flatten(-2).to(_product_type(vectors))

    def read(self, groups: Tensor, weight: Tensor) -> Tensor:
        """Multiply the inputs `groups` on the layer's chips, and return the outputs with no bias.

        It raises if `weight` differs from the weight that was programmed.

        `groups` is (..., groups, inputs), and the result (..., groups, outputs).
        """
        if not self._stamp.fits(weight):
            raise RuntimeError(
                f"the weight of {label(self.name)} has changed since it was programmed on chips. "
                "Edit, prune or train it in the float model, and convert that"
            )
        self.was_called = True
        inputs = _as_array(groups).reshape(-1, *groups.shape[-2:]).swapaxes(0, 1)
        if self.listener:
            real = real_places(groups.shape[:-2])
            for group, vectors in enumerate(inputs):
                self.listener(group, vectors if real is None else vectors[real.ravel()])
        with about_layer(self.name), self._replaying(groups):
            if self.is_digital:
                return self._exact(groups, weight).to(groups.dtype).contiguous() + 0.0
            reads = list(map(self.reader or self._read, self.chips, inputs, strict=True))
        outputs = np.stack(reads, axis=1) if reads[1:] else reads[0]
        outputs += 0.0  # A pass with gradients loses the sign of −0, and so must every other.
        return torch.from_numpy(outputs.reshape(*groups.shape[:-1], self._shape[2])).to(groups)

    def read_alike(self, groups: Tensor, weight: Tensor) -> Tensor:
        """Multiply inputs on the chips, with identical noise for each entry along the first axis.

        This implements `torch.vmap(..., randomness="same")`.
        """
        if not self._draws_noise():
            return self.read(groups, weight)
        addresses = list(map(_noise_address, self.chips))
        outputs = []
        for entry in groups:
            for chip, address in zip(self.chips, addresses, strict=True):
                _rewind(chip, *address)
            outputs.append(self.read(entry, weight))
        return torch.stack(outputs)

    def _draws_noise(self) -> bool:
        return not self.is_digital and any(map(_is_random, self.chips))

    @contextmanager
    def _replaying(self, groups: Tensor) -> Iterator[None]:
        """A context that makes a gradient checkpoint's recomputation match the original call.

        A normal call's noise state and modes are saved. A recomputation gets them back, and is left
        out of the layer's counts.
        """
        if torch.is_inference_mode_enabled() or self.listener:
            yield
            return
        input_hash = hash(checksum(groups))
        if not in_backward():
            addresses = list(map(_noise_address, self.chips))
            self._calls.note(_Call(addresses, self.corrects, self.is_digital), input_hash)
            yield
            return
        first = self._calls.repeated(input_hash)
        if first is None and not self.is_digital and any(map(_is_noisy, self.chips)):
            raise RuntimeError(
                f"{label(self.name)} was called during the backward pass, as by "
                "torch.utils.checkpoint, but cannot tell which earlier call that repeats, so the "
                "gradient would be of other noise. Call it outside the checkpoint, or once in each"
            )
        now = self.counts, self.observers, self.corrects, self.is_digital
        first = first or _Call([], self.corrects, self.is_digital)
        self.counts = Counter()
        self.observers = {}
        self.corrects = first.corrects
        self.is_digital = first.is_digital
        try:
            with leaving_no_trace(self.chips):
                for chip, address in zip(self.chips, first.addresses, strict=False):
                    _rewind(chip, *address)
                yield
        finally:
            self.counts, self.observers, self.corrects, self.is_digital = now

    def _exact(self, groups: Tensor, weight: Tensor) -> Tensor:
        with unwatched():
            by_group = groups.reshape(-1, *groups.shape[-2:]).transpose(0, 1)
            products = by_group @ self._matrices(weight, len(by_group)).to(groups.dtype)
        return products.transpose(0, 1).reshape(*groups.shape[:-1], products.shape[-1])

    def _check(self, vectors: Tensor) -> None:
        if not vectors.is_floating_point():
            raise RuntimeError(
                f"{label(self.name)} takes inputs of type {self.weight.dtype}, not {vectors.dtype}"
            )
        rows = self._shape[0] * self._shape[1]
        if vectors.shape[-1:] != (rows,):
            raise ValueError(f"{label(self.name)} takes {rows} inputs, not {vectors.shape[-1]}")

    def _read(self, chip: Accelerator, inputs: Floats) -> Floats:
        observer = self.observers.get(chip)
        if self.scores:
            scored = scored_read(chip, inputs, observer=observer)
            self.counts.update(outcomes.count(scored.judgements))
            readout = scored.readout
            values = readout.values if self.corrects else scored.uncorrected
        else:
            readout = chip.read(inputs, correct=self.corrects, observer=observer)
            values = readout.values
        self.counts.update(
            words=readout.verdicts.size,
            words_named=int((readout.verdicts >= 0).sum()),
            words_flagged=int(((readout.verdicts == ecc.FLAGGED) | readout.unresolved).sum()),
            words_retried=int(readout.retried.sum()),
            words_clipped=int(readout.clipped.sum()),
            inputs_clipped=int(readout.inputs_clipped.sum()),
        )
        return values

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        is_rounded = not self._stamp.is_exactly(self.weight)
        content = bundle.to_bytes([snapshot(c, with_weights=is_rounded) for c in self.chips])
        destination[prefix + CHIP_STATE] = torch.frombuffer(bytearray(content), dtype=torch.uint8)

    def _load_from_state_dict(
        self, state_dict: Mapping[str, Any], prefix: str, *rest: Any, **options: Any
    ) -> None:
        others = dict(state_dict)
        self.load_chips(others.pop(prefix + CHIP_STATE, None), others.get(prefix + "weight"))
        super()._load_from_state_dict(others, prefix, *rest, **options)


class AnalogLinear(AnalogLayer):
    """`nn.Linear` on a chip."""

    def __init__(self, source: Any, build: ChipFactory) -> None:
        super().__init__(source.weight, source.bias, 1, build)

    def forward(self, input: Tensor) -> Tensor:
        return self.multiply(input)


class AnalogConv1D(AnalogLinear):
    """Hugging Face's `Conv1D` on a chip: a linear layer whose weight is inputs × outputs."""

    has_inputs_first = True

    def forward(self, x: Tensor) -> Tensor:
        return self.multiply(x)
