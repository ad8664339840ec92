"""What a weight mapping makes of a layer's weights in training: levels, slices and stuck devices.

Weights are in full-scale units. A device's level is 0 at g_min and 1 at g_max.
"""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from crossbar import Slicing
from crossbar.devices.mapping import CheckedMapping, on_levels
from ecc.arrays import Floats, Integers


class Cells:
    """The cells of any `mapping`. Its rule is in NumPy, so some steps go through the CPU."""

    def __init__(self, mapping: CheckedMapping) -> None:
        self.mapping = mapping

    def slices(self, weights: Tensor, slicing: Slicing) -> Iterator[tuple[Tensor, float]]:
        """Yield each bit slice's weights, and the factor by which it enters the sum."""
        is_unsigned = self.mapping.has_unsigned_digits
        sizes = (1 + weights.double()) / 2 if is_unsigned else weights.double().abs()
        whole = (sizes * (2**slicing.total_bits - 1)).round().long()
        top = 2**slicing.bits - 1
        for place, share in enumerate(slicing.shares[::-1].tolist()):
            digits = (whole >> place * slicing.bits & top).to(weights)
            yield (2 * digits - top if is_unsigned else digits * weights.sign()) / top, share

    def rounded(self, weights: Tensor, levels: int) -> Tensor:
        """The weights that devices of so many `levels` hold in place of these."""
        if weights.is_meta:
            return weights
        rule = self.mapping.rule
        held = rule.weights(on_levels(rule.conductances(_as_numbers(weights)), levels))
        return torch.empty_like(weights).copy_(torch.from_numpy(held))

    def stuck_errors(
        self, weights: Tensor, devices: Integers, levels: Floats, *, is_compensated: bool
    ) -> Tensor:
        """The errors of `weights`, if one device in the cell of each is stuck at one of `levels`.

        `devices` has that device's index in its cell. If `is_compensated`, the cell's other devices
        are programmed to make up for it.
        """
        if weights.is_meta:
            return weights
        wanted = _as_numbers(weights)
        at = devices, np.arange(len(devices))
        if is_compensated:
            stuck = np.full((self.mapping.devices, len(devices)), np.nan)
            stuck[at] = levels
            errors = wanted.clip(*self.mapping.reach(stuck)) - wanted
        else:
            targets = self.mapping.rule.conductances(wanted[None])[:, 0]
            errors = np.take(self.mapping.coefficients, devices) * (levels - targets[at])
        return torch.from_numpy(errors).to(weights)


class PairCells(Cells):
    """The closed forms of the `pair` mapping, which stay on the tensors' own device."""

    def rounded(self, weights: Tensor, levels: int) -> Tensor:
        return (weights * (levels - 1)).round_().div_(levels - 1)

    def stuck_errors(
        self, weights: Tensor, devices: Integers, levels: Floats, *, is_compensated: bool
    ) -> Tensor:
        signs = torch.from_numpy(1 - 2 * devices).to(weights)
        level = torch.from_numpy(levels).to(weights)
        wanted = weights * signs
        partner = (level - wanted if is_compensated else -wanted).clamp_(0, 1)
        return (level - partner).sub_(wanted).mul_(signs)


def cells_of(mapping: CheckedMapping) -> Cells:
    """The quickest model of a mapping's cells."""
    return PairCells(mapping) if mapping.is_pair else Cells(mapping)


def _as_numbers(weights: Tensor) -> Floats:
    return weights.detach().cpu().double().numpy().clip(-1, 1)
