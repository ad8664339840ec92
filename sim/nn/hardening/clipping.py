"""Keep the weights that are being trained within a multiple of their RMS."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor, nn

from ecc.arrays import Floats
from sim.errors import advise
from sim.nn.hardening.layers import NoisyLayer
from sim.nn.names import label

# A clipping that leaves less than this share of a layer's norm changes what the layer computes.
# Clipping at 2 leaves 96% of normal weights, and 88% of those with Laplace's heavier tails.
_LEAST_LEFT = 0.8
_TINY = 1e-30


class Clipping:
    """Clips the weights of some layers at `multiple` times their RMS. None clips nothing.

    Clipping lowers the RMS, so a limit that only followed the RMS would fall in every step, and
    erase a sparse layer. A limit therefore falls only as far as the weights' norm has fallen since
    the clipping that set it.
    """

    def __init__(self, multiple: float | None) -> None:
        self._multiple = multiple
        #: For each layer: its limits as they were last set, and the norms that they left.
        self._references: dict[NoisyLayer, tuple[Floats, Floats]] = {}
        self._warned: set[str] = set()

    def apply(self, layers: Iterable[NoisyLayer]) -> None:
        """Clip those of the layers that are being trained, and a weight that they share once."""
        if self._multiple is None:
            return
        clipped = set()
        for layer in layers:
            owner, name, rows = layer.weight_place
            mask = owner._buffers.get(f"{name}_mask")  # As torch.nn.utils.prune keeps it.
            stored = owner._parameters.get(name if mask is None else f"{name}_orig")
            if stored is None and name not in owner._buffers:
                self._warn(
                    f"The weight of {label(layer.name)} is computed from other parameters, as by "
                    "a normalisation, so it is not clipped."
                )
            if not isinstance(stored, nn.Parameter) or not stored.requires_grad or stored.is_meta:
                continue
            if (identity := (id(stored), rows.start)) not in clipped:
                clipped.add(identity)
                # No graph holds the weight itself, only its noisy copy, so `data` may change.
                weight = stored.data[rows]
                self._clip(layer, weight, None if mask is None else mask[rows], self._multiple)

    def _clip(
        self, layer: NoisyLayer, weight: Tensor, mask: Tensor | None, multiple: float
    ) -> None:
        matrices = layer.matrices(weight)
        axes = (1,) if layer.has_column_scales else (1, 2)
        precision = torch.promote_types(weight.dtype, torch.float32)

        def in_effect() -> Tensor:
            return (matrices if mask is None else matrices * layer.matrices(mask)).to(precision)

        # The few figures of a layer are quicker to work on in NumPy.
        before = in_effect()
        norms = _norms(before, axes)
        sums = before.abs().sum(dim=axes, keepdim=True).cpu().numpy()
        limits = multiple * _rms(norms, sums, weight.numel() // norms.size)
        old_limits, old_norms = self._references.get(layer, (limits, norms))
        floors = old_limits * np.minimum(norms / np.maximum(old_norms, _TINY), 1)
        is_at_floor = floors > limits
        limits = np.where(is_at_floor, floors, limits)

        if limits.size == 1:
            matrices.clamp_(-limits.item(), limits.item())
        else:
            bounds = torch.from_numpy(limits).to(weight)
            matrices.clamp_max_(bounds).clamp_min_(-bounds)  # Quicker than one `clamp_` by tensors.
        if not weight.is_contiguous():  # Then `matrices` may be a copy.
            weight.copy_(layer.as_weight(matrices, weight.shape))

        norms_left = _norms(in_effect(), axes)
        self._references[layer] = (
            np.where(is_at_floor, old_limits, limits),
            np.where(is_at_floor, old_norms, norms_left),
        )
        if np.vdot(norms_left, norms_left) < _LEAST_LEFT**2 * np.vdot(norms, norms):
            self._warn(
                f"Clipping took over {1 - _LEAST_LEFT:.0%} off the norm of the weights of "
                f"{label(layer.name)}, where a few large ones matter. Unless training makes up for "
                "that, raise `clip`, or freeze those weights."
            )

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            advise(message)


def _norms(matrices: Tensor, axes: tuple[int, ...]) -> Floats:
    norms: Floats = torch.linalg.vector_norm(matrices, dim=axes, keepdim=True).cpu().numpy()
    return norms


def _rms(norms: Floats, sums: Floats, count: int) -> Floats:
    """The RMS of `count` weights, from √Σw² and Σ|w|, without the near-zeros of a sparse layer.

    Σw² is divided by `count`, or by 2·(Σ|w|)²/Σw² if that is less. The two are equal for Laplace's
    distribution, so weights whose tails are no heavier have their plain RMS.
    """
    rms: Floats = norms * np.maximum(count**-0.5, 0.5**0.5 * norms / np.maximum(sums, _TINY))
    return rms
