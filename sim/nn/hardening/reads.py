"""Apply the converters, the read noise and transient faults to a layer's product in training."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from crossbar.periphery.adcs.errors import INL_MEAN_SQUARE
from ecc.arrays import Floats
from sim.accelerator.settings.spec import ChipSpec
from sim.nn.hardening.weights import Draw, RandomChips, normal_like
from sim.nn.layers.base import has_tangents

# The fault-free outputs are computed for all reads if that takes at most this many multiply-adds.
# Otherwise they are computed for one read in `_ONE_READ_IN`, and at most `_MOST_READS`.
_SMALL_PRODUCT = 2**21
_ONE_READ_IN = 16
_MOST_READS = 64
# With fewer reads than this, a column's ADC range cannot be estimated, and the layer's is used.
_READS_FOR_A_COLUMN = 16
# Transients whose size is a range take it from a sample of this many sizes.
_SIZES_DRAWN = 4096


class Product(NamedTuple):
    """The functions that compute a layer's matrix product, without its bias.

    A read is one input vector on the crossbar. The outputs have their columns on the last axis.
    """

    #: (inputs, weight) → the outputs.
    of: Callable[[Tensor, Tensor], Tensor]
    #: inputs → the 2-norm of the input vector, for each read and group.
    norms: Callable[[Tensor], Tensor]
    #: (inputs, weight, reads) → the outputs of only those reads, which are given as one index
    #: tensor for each leading axis of the outputs.
    of_some: Callable[[Tensor, Tensor, Sequence[Tensor]], Tensor]
    #: inputs → each read's input vector, with its groups in order on the last axis.
    vectors: Callable[[Tensor], Tensor]


def _tile_outputs(driven: Tensor, matrices: Tensor) -> Tensor:
    return torch.einsum("rgi,gio->rgo", driven, matrices).flatten(-2)


#: One tile's product, of reads × groups × rows by groups × rows × columns.
_TILE = Product(
    of=_tile_outputs,
    norms=lambda driven: torch.linalg.vector_norm(driven, dim=-1),
    of_some=lambda driven, matrices, reads: _tile_outputs(driven[reads[0]], matrices),
    vectors=lambda driven: driven.flatten(-2),
)


class _StraightThrough(torch.autograd.Function):
    """The straight-through estimator: it returns `value`, and passes the gradient to `exact`."""

    @staticmethod
    def forward(ctx: Any, exact: Tensor, value: list[Tensor]) -> Tensor:
        return value[0]

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return gradient, None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, _: None) -> Tensor:
        return tangent.clone()


def _straight_through(exact: Tensor, value: Tensor) -> Tensor:
    if not (exact.requires_grad or has_tangents()):
        return value
    # `value` goes in a list, or the result would count as a view and forbid in-place changes.
    through: Tensor = _StraightThrough.apply(exact, [value.detach()])
    return through


def has_random_reads(spec: ChipSpec) -> bool:
    """Whether two reads of the same input can differ in training, which takes INL for noise."""
    has_transients = any(section.kind == "transient" for section in spec.faults)
    return bool(spec.crossbar.has_noisy_reads or spec.crossbar.adc_inl_steps or has_transients)


class NoisyReads:
    """Simulates a layer's DAC, read noise, transients and ADC during hardware-aware training.

    It keeps no state: each batch sets the converters' ranges.

    A layer's tiles are normally treated as one, with one ADC for their sum. But a short or a
    transient is clipped by its own tile's ADC, so with those faults each tile is read separately,
    which is slower. So it is for a fixed ADC range, a scale for each input vector, and read noise
    that depends on the conductance. Everything but the product itself is computed in at least
    float32, since squares and ADC levels overflow float16.
    """

    def __init__(self, spec: ChipSpec, chips: RandomChips) -> None:
        self._hardware = hardware = spec.crossbar
        self._mapping = chips.mapping
        self._read_noise_varies = chips.read_noise_varies
        rng = np.random.default_rng(0)
        self._transients = [
            (
                section.rate or 0.0,
                chips.levels(section, _SIZES_DRAWN if section.draws_sizes else 1, rng),
            )
            for section in spec.faults
            if section.kind == "transient"
        ]
        self._per_vector = hardware.input_scale == "vector"
        self._changes_outputs = has_random_reads(spec) or bool(
            hardware.adc_bits or self._per_vector
        )
        #: σ of the ADC's own errors, in steps. Each chip has another INL, so that acts as noise.
        self._adc_sigma = math.sqrt(
            hardware.adc_noise_steps**2 + INL_MEAN_SQUARE * hardware.adc_inl_steps**2
        )
        self._needs_input_range = bool(
            hardware.changed("dac_bits", "nonlinearity", "adc_full_scale") or hardware.noise.delta
        )
        # Calibration does not see faults that arrive later, and leaves shorted columns out of the
        # range.
        self._has_uncalibrated_faults = any(
            section.kind == "short" or not (section.born or section.kind == "transient")
            for section in spec.faults
        )
        slicing = hardware.weight_slicing
        self._slice_shares: list[float] = slicing.shares.tolist() if slicing else [1.0]

    def __call__(self, product: Product, inputs: Tensor, exact: Tensor, chip: Draw) -> Tensor:
        """Return the layer's noisy, quantised outputs, computed with the weights of `chip`.

        Gradients pass straight through to `exact`, the layer's floating-point weight.
        """
        hardware = self._hardware
        if not inputs.numel() or not inputs.is_floating_point():
            return product.of(inputs, exact)
        driven = inputs.detach().to(chip.scales.dtype)
        largest = None
        if self._needs_input_range and not self._per_vector:
            low, high = torch.aminmax(driven)
            largest = torch.maximum(-low, high)
            if hardware.dac_bits or hardware.nonlinearity:
                driven = self._applied(driven, largest)
                inputs = _straight_through(inputs, driven.to(inputs.dtype))
        outputs = product.of(inputs, _straight_through(exact, chip.weights))
        if not self._changes_outputs:
            return outputs

        with torch._C._DisableAutocast():
            if chip.slices:
                vectors = product.vectors(driven)
                sensed = self._sum_of_tiles(vectors.flatten(0, -2), chip, largest)
                sensed = sensed.reshape(outputs.shape)
            else:
                sensed = self._sensed(
                    outputs.detach(),
                    product,
                    driven,
                    exact.detach(),
                    chip.scales,
                    largest,
                    self._slice_shares,
                ).flatten(-2)
        return _straight_through(outputs, sensed.to(outputs.dtype))

    def _applied(self, inputs: Tensor, largest: Tensor) -> Tensor:
        """Return the inputs after a DAC of full scale `largest`, and the devices' nonlinearity."""
        hardware = self._hardware
        if hardware.dac_bits:
            step = _positive(largest / (2**hardware.dac_bits - 1))
            inputs = (inputs / step).round_().mul_(step)
        if b := hardware.nonlinearity:
            inputs = (inputs / _positive(largest)).mul_(b).sinh_().mul_(largest / math.sinh(b))
        return inputs

    def _sum_of_tiles(self, vectors: Tensor, chip: Draw, largest_input: Tensor | None) -> Tensor:
        """Read each tile through its own ADC, and return the sum as reads × groups × columns.

        There is one group, except in grouped convolutions.
        """
        groups, rows, columns = chip.slices[0].held.shape
        height = self._hardware.rows or rows
        width = self._hardware.columns or columns
        vectors = vectors.unflatten(-1, (groups, rows))
        total = vectors.new_zeros(len(vectors), groups, columns)
        for top in range(0, rows, height):
            driven = vectors[..., top : top + height].contiguous()
            peaks = None
            if self._per_vector:
                peaks = driven.abs().amax(dim=-1, keepdim=True)
                largest_input = peaks.new_ones(())
                driven = self._applied(driven / _positive(peaks), largest_input)
            for left, weight_slice in itertools.product(range(0, columns, width), chip.slices):
                tile = weight_slice.block(slice(top, top + height), slice(left, left + width))
                outputs = _TILE.of(driven, tile.held)
                if tile.read_variances is not None:
                    sigmas = _TILE.of(driven.square(), tile.read_variances).sqrt_()
                    outputs.addcmul_(normal_like(outputs), sigmas)
                sensed = self._sensed(
                    outputs, _TILE, driven, tile.exact, tile.scales[:, 0], largest_input, [1.0]
                )
                total[..., left : left + width] += sensed if peaks is None else sensed.mul_(peaks)
        return total

    def _sensed(
        self,
        outputs: Tensor,
        product: Product,
        driven: Tensor,
        exact: Tensor,
        scales: Tensor,
        largest_input: Tensor | None,
        slice_shares: Sequence[float],
    ) -> Tensor:
        """Return `outputs` with noise, transients and ADC rounding, as (..., groups, columns).

        `driven` has the inputs after the DAC, `exact` the ideal weights, and `scales` each column's
        full-scale weight. `slice_shares` has the factor of each bit slice in the sum.
        """
        hardware = self._hardware
        rows = exact.numel() // scales.numel()
        row_tiles = math.ceil(rows / (hardware.rows or rows))
        sensed = outputs.unflatten(-1, scales.shape)
        sensed = self._with_noise(
            sensed, product, driven, scales, largest_input, row_tiles, slice_shares
        )
        ranges = None
        headroom = hardware.adc_headroom
        if hardware.adc_full_scale and largest_input is not None:
            ranges = scales * largest_input
            headroom = hardware.adc_full_scale
        elif hardware.adc_bits:
            ranges = self._ranges(sensed, product, driven, exact, scales)
        for rate, levels in self._transients:
            self._add_transients(sensed, driven, scales, levels, rate, row_tiles, slice_shares)
        if hardware.adc_bits and ranges is not None:
            half = 2 ** (hardware.adc_bits - 1)
            steps = _positive(ranges * (headroom / half))
            sensed.div_(steps)
            if self._adc_sigma:
                sensed.add_(normal_like(sensed), alpha=self._adc_sigma)
            sensed.round_().clamp_(-half, half - 1).mul_(steps)
        return sensed

    def _with_noise(
        self,
        outputs: Tensor,
        product: Product,
        driven: Tensor,
        scales: Tensor,
        largest_input: Tensor | None,
        row_tiles: int,
        slice_shares: Sequence[float],
    ) -> Tensor:
        """A copy of the outputs, with the devices' read noise and the columns' noise added."""
        hardware = self._hardware
        slices = math.hypot(*slice_shares)
        if hardware.read_noise and not self._read_noise_varies:  # Or else each tile has added it.
            noisy = normal_like(outputs, dtype=scales.dtype).mul_(product.norms(driven)[..., None])
            sigma = self._mapping.noise_gain * hardware.read_noise * slices
            torch.addcmul(outputs, noisy, scales, value=sigma, out=noisy)
        else:
            noisy = outputs.to(scales.dtype, copy=True)
        if hardware.noise.delta and largest_input is not None:
            sigma = math.sqrt(hardware.noise.variance * row_tiles) * slices
            noisy.addcmul_(normal_like(noisy), scales * largest_input, value=sigma)
        return noisy

    def _ranges(
        self, outputs: Tensor, product: Product, driven: Tensor, exact: Tensor, scales: Tensor
    ) -> Tensor:
        """Return each column's ADC range, as if calibrated on this batch.

        The caller still has to multiply it by the safety margin `adc_headroom`.
        """
        if self._has_uncalibrated_faults:
            peaks = self._healthy_peaks(outputs, product, driven, exact, scales)
        else:
            peaks = _peaks(outputs)
        peaks.div_(_positive(scales))
        largest = peaks.amax(dim=1, keepdim=True)
        if not self._is_by_column(outputs):
            return largest * scales
        return torch.where(peaks > 0, peaks, largest).mul_(scales)

    def _is_by_column(self, outputs: Tensor) -> bool:
        reads = math.prod(outputs.shape[:-2])
        return self._hardware.adc_ranges == "column" and reads >= _READS_FOR_A_COLUMN

    def _healthy_peaks(
        self, faulty: Tensor, product: Product, driven: Tensor, exact: Tensor, scales: Tensor
    ) -> Tensor:
        """Estimate the largest output magnitude that each column would have without faults.

        A second full product would make a step a third slower. So for a large layer it is computed
        only for the reads with the largest faulty outputs, which under mild faults hold the
        fault-free peak too.
        """
        exact = exact.to(driven.dtype)
        if math.prod(faulty.shape[:-2]) * exact.numel() <= _SMALL_PRODUCT:
            return _peaks(product.of(driven, exact).unflatten(-1, scales.shape))
        magnitudes = faulty.abs().div_(_positive(scales))
        sizes = magnitudes.flatten(-2).amax(dim=-1)
        count = min(math.ceil(sizes.numel() / _ONE_READ_IN), _MOST_READS)
        reads = _unravelled(sizes.flatten().topk(count, sorted=False).indices, sizes.shape)
        healthy = product.of_some(driven, exact, reads).unflatten(-1, scales.shape)
        if not self._is_by_column(faulty):
            return _peaks(healthy)
        # A column may peak in another read, at no less than its faulty peak less its error.
        errors = _peaks(faulty[reads].sub_(healthy))
        faulty_peaks = magnitudes.amax(dim=tuple(range(sizes.dim()))).mul_(scales)
        return torch.maximum(_peaks(healthy), faulty_peaks.sub_(errors))

    def _add_transients(
        self,
        outputs: Tensor,
        driven: Tensor,
        scales: Tensor,
        levels: Floats,
        rate: float,
        row_tiles: int,
        slice_shares: Sequence[float],
    ) -> None:
        """Add transient faults to `outputs` in place, in a fraction `rate` of each tile's reads.

        Each adds the weight of a short times a random input to one random column. That weight is
        one of the `levels`, times its device's coefficient and the column's entry in `scales`.
        """
        device = outputs.device
        count = outputs.shape[-1]
        width = self._hardware.columns or count
        starts = torch.arange(0, count, width, device=device).repeat(row_tiles)
        widths = (count - starts).clamp_(max=width)
        shape = (*outputs.shape[:-1], len(starts))
        coefficients = torch.tensor([*self._mapping.coefficients, 0.0], device=device)
        # The draws below `rate` are shared evenly among a cell's devices, and the rest miss.
        edges = torch.linspace(0, rate, len(coefficients), device=device)[1:].contiguous()
        for share in slice_shares:
            chances = torch.rand(shape, device=device)
            factors = share * coefficients[torch.bucketize(chances, edges, right=True)]
            inputs = driven.take(torch.randint(driven.numel(), shape, device=device))
            columns = starts + torch.randint(2**31, shape, device=device) % widths
            sizes = scales.expand_as(outputs).gather(-1, columns)
            if len(levels) == 1:
                sizes = sizes * float(levels[0])
            else:
                drawn = torch.randint(len(levels), shape, device=device)
                sizes = sizes * sizes.new_tensor(levels)[drawn]
            errors = factors * inputs * sizes
            outputs.scatter_add_(-1, columns, errors)


def _peaks(outputs: Tensor) -> Tensor:
    """Return each column's largest magnitude, reducing (..., groups, columns) to the last two."""
    return outputs.abs().amax(dim=tuple(range(outputs.dim() - 2)))


def _unravelled(indices: Tensor, shape: torch.Size) -> tuple[Tensor, ...]:
    return torch.unravel_index(indices, shape) if shape[1:] else (indices,)


def _positive(sizes: Tensor) -> Tensor:
    return sizes.clamp(min=torch.finfo(sizes.dtype).tiny)
