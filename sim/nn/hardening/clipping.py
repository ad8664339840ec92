"""Weight clipping: keep the weights that are being trained within a multiple of their RMS."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ecc.arrays import Floats
from sim.errors import advise
from sim.nn.hardening.layers import NoisyLayer
from sim.nn.names import label

# A clipping that moves a layer's weights by more than this share of their norm changes what the
# layer computes. Clipping at 2 moves normal weights by 11%, and those with Laplace's tails by 24%.
_MOST_CHANGE = 0.3
# An earlier clipping is recognised if, in at least this fraction of the columns over the limit,
# several weights share the peak exactly. A smaller fraction can be chance, in a type like bfloat16.
_LEAST_TIED = 0.25
# Training moves clipped weights off their limit, so those above this fraction of it count as
# clipped.
_NEAR_PEAK = 0.95
_TINY = 1e-30


class _Reference(NamedTuple):
    """A layer's clipping limits as they were last set, and its weights' norms after clipping."""

    limits: Floats
    norms: Floats
    #: The weight's shape at that time. If the weight is resized, its limits are computed afresh.
    shape: torch.Size


class Clipping:
    """Weight clipping at `multiple` times each layer's RMS. A `multiple` of None clips nothing.

    Clipping lowers the RMS, so a limit that only followed the RMS would fall in every step, and
    erase a sparse layer. A limit therefore falls only as far as the weights' norm has fallen since
    the clipping that set it. The limits from an earlier `training` block are inferred from the
    weights.

    That inference can fail for a weight that was cut to less than half, or that was the only one to
    be cut. The next block may then clip it further.
    """

    def __init__(
        self, multiple: float | None, model: nn.Module, layers: Iterable[NoisyLayer]
    ) -> None:
        self._multiple = multiple
        self._references: dict[NoisyLayer, _Reference] = {}
        owners = {layer.weight_place[0] for layer in layers}
        #: The parameters of the modules that stay digital, each with its module's name.
        self._digital_holders = {
            parameter: name
            for name, module in model.named_modules()
            if module not in owners
            for parameter in module.parameters(recurse=False)
        }
        self._warned: set[str] = set()

    def apply(self, layers: Iterable[NoisyLayer]) -> None:
        """Clip the trainable weights of `layers` in place. A shared weight is clipped only once."""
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
            if (holder := self._digital_holders.get(stored)) is not None:
                self._warn(
                    f"The weight of {label(layer.name)} is tied to that of {label(holder)}, which "
                    "meets no hardware, so it is not clipped."
                )
            elif (identity := (id(stored), rows.start)) not in clipped:
                clipped.add(identity)
                # Autograd has saved only the weight's noisy copy, so `data` may change in place.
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

        # The per-layer statistics are small arrays, on which NumPy is quicker than PyTorch.
        before = in_effect()
        norms = _norms(before, axes)
        sums = _sums(before, axes)
        if not np.isfinite(norms).all():  # A limit of NaN would spread to every weight.
            return
        limits = multiple * _rms(norms, sums, weight.numel() // norms.size)
        reference = self._references.get(layer)
        if reference is None or reference.shape != weight.shape:
            earlier = _earlier_limits(before, axes, norms, sums, multiple)
            reference = _Reference(np.maximum(limits, earlier), norms, weight.shape)
        floors = reference.limits * np.minimum(norms / np.maximum(reference.norms, _TINY), 1)
        is_at_floor = floors > limits
        limits = np.where(is_at_floor, floors, limits)

        if limits.size == 1:
            matrices.clamp_(-limits.item(), limits.item())
        else:
            bounds = torch.from_numpy(limits).to(weight)
            matrices.clamp_max_(bounds).clamp_min_(-bounds)  # Quicker than one `clamp_` by tensors.
        if not weight.is_contiguous():  # Then `matrices` may be a copy.
            weight.copy_(layer.as_weight(matrices, weight.shape))

        after = in_effect()
        norms_left = _norms(after, axes)
        self._references[layer] = _Reference(
            np.where(is_at_floor, reference.limits, limits),
            np.where(is_at_floor, reference.norms, norms_left),
            weight.shape,
        )
        # The squared change is the squared norm that was lost, less 2·limit·(Σ|w| that was lost).
        # So only a large loss of norm calls for another pass over the weights.
        allowed = _MOST_CHANGE**2 * np.vdot(norms, norms)
        lost = np.vdot(norms, norms) - np.vdot(norms_left, norms_left)
        if lost > allowed and lost - 2 * np.vdot(limits, sums - _sums(after, axes)) > allowed:
            self._warn(
                f"Clipping changed the weights of {label(layer.name)} by over {_MOST_CHANGE:.0%} "
                "of their norm, since a few large ones matter there. Unless training makes up for "
                "that, raise `clip`, or freeze those weights."
            )

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            advise(message)


def _earlier_limits(
    matrices: Tensor, axes: tuple[int, ...], norms: Floats, sums: Floats, multiple: float
) -> Floats:
    """Infer from the weights the limits at which they were clipped before, or 0 if they were not.

    Only clipping at `multiple` times the RMS counts. Clipping leaves several weights at exactly the
    peak value, but so do rounding and clipping at a larger multiple. So a peak is accepted only if
    doubling the weights near it would lift the clipping limit above it.

    `norms` and `sums` are √Σw² and Σ|w| of `matrices`, over `axes`.
    """
    sizes = matrices.abs()
    largest = sizes.amax(dim=axes, keepdim=True)
    peaks = largest.cpu().numpy()
    count = matrices.numel() // norms.size
    is_over = peaks > multiple * _rms(norms, sums, count)
    is_tied = ((sizes == largest).sum(dim=axes, keepdim=True) > 1).cpu().numpy()
    if np.sum(is_over & is_tied) < _LEAST_TIED * np.sum(is_over):
        return np.zeros_like(peaks)
    doubled = torch.where(sizes > _NEAR_PEAK * largest, 2 * sizes, sizes)
    highest_limits = multiple * _rms(_norms(doubled, axes), _sums(doubled, axes), count)
    return np.where(peaks <= highest_limits, peaks, 0)


def _sums(matrices: Tensor, axes: tuple[int, ...]) -> Floats:
    sums: Floats = matrices.abs().sum(dim=axes, keepdim=True).cpu().numpy()
    return sums


def _norms(matrices: Tensor, axes: tuple[int, ...]) -> Floats:
    norms: Floats = torch.linalg.vector_norm(matrices, dim=axes, keepdim=True).cpu().numpy()
    return norms


def _rms(norms: Floats, sums: Floats, count: int) -> Floats:
    """Return a sparsity-aware RMS of `count` weights, from `norms` (√Σw²) and `sums` (Σ|w|).

    The near-zero weights of a sparse layer are not counted.

    Σw² is divided by `count`, or by 2·(Σ|w|)²/Σw² if that is less. The two are equal for Laplace's
    distribution, so weights whose tails are no heavier have their plain RMS.
    """
    rms: Floats = norms * np.maximum(count**-0.5, 0.5**0.5 * norms / np.maximum(sums, _TINY))
    return rms
