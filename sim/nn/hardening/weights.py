"""Draw a layer's weights as a random chip would hold them, with errors and faults, in PyTorch."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from crossbar import Fault
from crossbar.array.data_sheet import DataSheet
from crossbar.devices.read_noise import ReadNoise
from crossbar.faults.lasting import LINES
from ecc.arrays import Floats, Integers
from sim.accelerator import ChipFaultConfig
from sim.accelerator.settings.spec import ChipSpec
from sim.nn.hardening.cells import cells_of

# The programming error's mean and σ are tabulated at this many magnitudes of either sign.
_SIZES = 256
# Where both vary by less than this share of σ, one σ serves every weight, which is quicker.
_FLAT = 0.03


class WeightSlice(NamedTuple):
    """One bit slice of a layer's weights: its ideal values, and those that the devices hold.

    A bit slice is a few bits of every weight, stored on devices of its own. Each field is groups ×
    inputs × outputs, with one group except in grouped convolutions.
    """

    exact: Tensor
    held: Tensor
    #: What a full-scale device adds to each weight.
    scales: Tensor
    #: The variance of each weight's read noise, if that depends on the conductance.
    read_variances: Tensor | None = None

    def block(self, rows: slice, columns: slice) -> WeightSlice:
        """The part that one tile holds."""
        parts: list[Any] = [None if part is None else part[:, rows, columns] for part in self]
        return WeightSlice(*parts)


class Draw(NamedTuple):
    """A layer's weights as one randomly drawn chip holds them, with its errors and faults."""

    weights: Tensor
    #: Each column's full-scale weight, as groups × outputs. Over several tiles, their RMS.
    scales: Tensor
    #: The slices that add up to the weights, if each tile is to be read through its own ADC.
    slices: Sequence[WeightSlice] = ()


class RandomChips:
    """Draws random chips for training, with programming error, drift and permanent faults."""

    def __init__(self, spec: ChipSpec) -> None:
        self._hardware = hardware = spec.crossbar
        self._faults = [section for section in spec.faults if section.kind != "transient"]
        self._overdrives_adcs = bool(hardware.adc_bits) and any(
            section.kind in ("short", "transient") for section in spec.faults
        )
        self._device = hardware.build_device()
        sheet = DataSheet(self._device, hardware, hardware.drift_s, 1.0)
        self.mapping = hardware.build_mapping()
        self._cells = cells_of(self.mapping)
        tabulated = np.arange(1 - _SIZES, _SIZES) / (_SIZES - 1)
        self._means, self._sigmas = sheet.by_weight(tabulated)
        self._read_variances = None
        self.read_noise_varies = ReadNoise.of(self._device, hardware).varies
        if self.read_noise_varies:
            if hardware.drift_compensation:  # Its gain restores the noise with the conductances.
                sheet = DataSheet(self._device, hardware, 0.0, 1.0)
            self._read_variances = sheet.read_variances(tabulated[None])[0]
        if self.mapping.has_offset_column:
            self._means -= self._means[_SIZES - 1]
        self._digital_offset = self.mapping.digital_offset(self._device)
        #: For each fault section, the normalised conductance of its faulty devices, if they share
        #: one.
        self._levels = [
            None
            if section.kind in LINES or section.draws_sizes
            else self.levels(section, 1, np.random.default_rng(0))
            for section in self._faults
        ]
        self._sigma = float(np.sqrt(np.mean(self._sigmas[_SIZES - 1 :] ** 2)))
        self._is_flat = (
            max(np.ptp(self._sigmas), np.abs(self._means).max()) <= _FLAT * self._sigmas.max()
        )

    def draw(self, matrices: Tensor, rng: np.random.Generator) -> Draw:
        """Draw a random chip, and return the imperfect weights that it holds for `matrices`.

        `matrices` has the ideal weights, as groups × inputs × outputs.
        """
        generator = generator_on(matrices.device, rng)
        scales = self._scales(matrices)
        normalised = matrices / scales.clamp(min=torch.finfo(scales.dtype).tiny)
        by_column = scales if scales.shape[1] == 1 else scales.square().mean(1, True).sqrt()
        uses_tables = not self._is_flat or self.read_noise_varies
        if uses_tables and not (matrices.is_meta or math.isfinite(by_column.sum())):
            # No table has an entry for NaN. The scales still carry it to the outputs.
            normalised.nan_to_num_(0, 0, 0)
        places = [self._places_by_slice(section, matrices.shape, rng) for section in self._faults]
        needs_slices = self._needs_each_adc(matrices.shape)
        parts = []
        slices = []
        for digits, share in self._slices(normalised):
            slice_scales = scales if share == 1 else share * scales
            held = self._programmed(digits, map(next, places), rng, generator).mul_(slice_scales)
            parts.append(held)
            if needs_slices:
                variances = None
                if self._read_variances is not None:
                    table = digits.new_tensor(self._read_variances)
                    variances = _look_up(table, _table_index(digits)).mul_(slice_scales**2)
                exact = digits * slice_scales
                slices.append(WeightSlice(exact, held, slice_scales.expand_as(held), variances))
        return Draw(sum(parts[1:], parts[0]), by_column[:, 0].expand(-1, matrices.shape[2]), slices)

    def levels(self, section: ChipFaultConfig, count: int, rng: np.random.Generator) -> Floats:
        """Draw `count` faulty devices' conductances, scaled so that g_min is 0 and g_max is 1."""
        kind = "short" if section.kind == "transient" else section.kind
        low = self._device.g_min_us
        high = self._device.g_max_us
        sizes = zip(section.multiples(count, rng), section.conductances(count, rng), strict=True)
        broken = [Fault(kind, 0, 0, multiple=multiple, conductance_us=us) for multiple, us in sizes]
        return np.array([(each.conductance(self._device) - low) / (high - low) for each in broken])

    def _needs_each_adc(self, shape: torch.Size) -> bool:
        """Return whether each tile's ADC must be simulated separately, for weights of this shape.

        It must if the layer spans several tiles, and has shorts or transients for an ADC to clip.
        It always must for a fixed range, a scale for each vector, or read noise that varies.
        """
        hardware = self._hardware
        if hardware.changed("adc_full_scale", "input_scale") or self.read_noise_varies:
            return True
        return self._overdrives_adcs and (
            hardware.slice_count > 1
            or shape[1] > (hardware.rows or shape[1])
            or shape[2] > (hardware.columns or shape[2])
        )

    def _places_by_slice(
        self, section: ChipFaultConfig, shape: torch.Size, rng: np.random.Generator
    ) -> Iterator[Integers]:
        """Yield, for each bit slice, the indices of the devices, rows or columns that fail.

        `section` is one entry of the `faults` settings, and `shape` is groups × inputs × outputs.
        The indices run over all groups. The section's `count` of faults is for each group's whole
        chip, so the slices and the spare columns share it.
        """
        hardware = self._hardware
        groups, rows, columns = shape
        row_tiles = math.ceil(rows / (hardware.rows or rows))
        column_tiles = math.ceil(columns / (hardware.columns or columns))
        if section.kind == "dead_row":
            in_weights = column_tiles * rows
            in_spares = 0
        else:
            per_column = row_tiles if section.kind == "dead_column" else self.mapping.devices * rows
            in_weights = per_column * columns
            in_spares = per_column * column_tiles * hardware.spares
        if section.count is None:
            for _ in range(hardware.slice_count):
                yield _each_by_chance(groups * in_weights, section.rate or 0.0, rng)
            return
        on_chip = hardware.slice_count * (in_weights + in_spares)
        drawn = np.stack([section.draw(on_chip, rng) for _ in range(groups)])
        # The slices' weights are numbered first, so a spare's place falls in no slice.
        slice_of, places = np.divmod(drawn, in_weights)
        places += in_weights * np.arange(groups)[:, None]
        for index in range(hardware.slice_count):
            yield places[slice_of == index]

    def _scales(self, matrices: Tensor) -> Tensor:
        """Return each weight's full scale, in a shape that broadcasts against `matrices`.

        That is the largest magnitude in its layer, tile or column, as the `scale` setting says.
        """
        hardware = self._hardware
        if hardware.scale == "layer":
            return torch.maximum(matrices.amax((1, 2), True), -matrices.amin((1, 2), True))
        scales = matrices.abs()
        blocks = {1: hardware.rows, 2: hardware.columns if hardware.scale == "tile" else 1}
        for axis, size in blocks.items():
            if size != 1:
                parts = [part.amax(axis, True) for part in scales.split(size or 2**62, axis)]
                scales = torch.cat(parts, axis) if parts[1:] else parts[0]
        for axis, size in blocks.items():
            if size and 1 < scales.shape[axis] < matrices.shape[axis]:
                scales = scales.repeat_interleave(size, axis).narrow(axis, 0, matrices.shape[axis])
        return scales

    def _slices(self, normalised: Tensor) -> Iterable[tuple[Tensor, float]]:
        """Return each bit slice's weights, and the factor by which it enters the sum."""
        slicing = self._hardware.weight_slicing
        return self._cells.slices(normalised, slicing) if slicing else [(normalised, 1.0)]

    def _programmed(
        self,
        weights: Tensor,
        broken: Iterable[Integers],
        rng: np.random.Generator,
        generator: torch.Generator | None,
    ) -> Tensor:
        """Return one bit slice's weights after quantisation, programming error, drift and faults.

        They are in units of the full scale. `broken` has, for each entry of the `faults` settings,
        the indices of the devices, rows or columns that fail.
        """
        if levels := self._hardware.levels:
            weights = self._cells.rounded(weights, levels)
        held = self._with_errors(weights, generator)
        gain = None
        offset = self._digital_offset  # The gain acts on the currents, with the offset in them.
        if self._hardware.drift_s and self._hardware.drift_compensation:
            gain = (weights + offset).abs_().sum() / (held + offset).abs_().sum().clamp(min=1e-30)
        for section, level, places in zip(self._faults, self._levels, broken, strict=True):
            if section.kind in LINES:
                self._open_lines(held, section, places)
            else:
                self._stick_devices(held, weights, section, places, level, rng)
        return held if gain is None else held.mul_(gain).add_((gain - 1) * offset)

    def _with_errors(self, weights: Tensor, generator: torch.Generator | None) -> Tensor:
        """The weights plus a Gaussian error, with the device model's mean and σ at each weight."""
        if self._is_flat and not self._sigma:
            return weights.clone()
        noise = normal_like(weights, generator)
        if self._is_flat:
            return torch.add(weights, noise, alpha=self._sigma, out=noise)
        means = weights.new_tensor(self._means)
        sigmas = weights.new_tensor(self._sigmas)
        index = _table_index(weights)
        return noise.mul_(_look_up(sigmas, index)).add_(_look_up(means, index)).add_(weights)

    def _stick_devices(
        self,
        held: Tensor,
        weights: Tensor,
        section: ChipFaultConfig,
        devices: Integers,
        levels: Floats | None,
        rng: np.random.Generator,
    ) -> None:
        """Apply stuck-at faults to `held`, in place.

        `held` and `weights` have the same memory layout, one group after another, so a flat index
        names the same weight in both. The `devices` of one weight's cell are numbered in a row.
        """
        cells, in_cell = np.divmod(devices, self.mapping.devices)
        at = torch.from_numpy(cells).to(held.device)
        if levels is None:
            levels = self.levels(section, len(devices), rng)
        is_compensated = section.born and self._hardware.programming != "plain"
        wanted = _flat(weights).index_select(0, at)
        errors = self._cells.stuck_errors(wanted, in_cell, levels, is_compensated=is_compensated)
        _flat(held).index_add_(0, at, errors)

    def _open_lines(self, held: Tensor, section: ChipFaultConfig, places: Integers) -> None:
        """Set the weights of dead rows or columns to what no current reads as, within one tile."""
        is_column = section.kind == "dead_column"
        # A dead row crosses an offset column too, so nothing is subtracted from it.
        offset = self.mapping.offset(self._device) if is_column else self._digital_offset
        lines = held if is_column else held.transpose(1, 2)
        length = (self._hardware.rows if is_column else self._hardware.columns) or lines.shape[1]
        shape = (len(lines), math.ceil(lines.shape[1] / length), lines.shape[2])
        dead = np.unravel_index(places, shape)
        for group, tile, line in np.transpose(dead).tolist():
            lines[group, tile * length : (tile + 1) * length, line] = 0.0 - offset


def generator_on(device: torch.device, rng: np.random.Generator) -> torch.Generator | None:
    """Return a PyTorch random generator seeded from `rng`, or None on the `meta` device."""
    seed = int(rng.integers(2**63))
    return None if device.type == "meta" else torch.Generator(device).manual_seed(seed)


def normal_like(
    tensor: Tensor, generator: torch.Generator | None = None, dtype: torch.dtype | None = None
) -> Tensor:
    """Return standard normal noise with the shape and, for speed, the memory layout of `tensor`."""
    noise = torch.empty_like(tensor, dtype=dtype)
    _flat(noise).normal_(generator=generator)
    return noise


def _flat(tensor: Tensor) -> Tensor:
    """A 1-D view of a freshly allocated tensor, in memory order."""
    return tensor.as_strided((tensor.numel(),), (1,))


def _table_index(weights: Tensor) -> Tensor:
    """The nearest entry to each weight, in a table of weights from −1 to 1."""
    return (weights * (_SIZES - 1)).add_(_SIZES - 0.5).long()


def _look_up(table: Tensor, index: Tensor) -> Tensor:
    return table.index_select(0, _flat(index)).as_strided(index.shape, index.stride())


def _each_by_chance(places: int, rate: float, rng: np.random.Generator) -> Integers:
    """Select each index below `places` with probability `rate`.

    The gaps between them are drawn from a geometric distribution, so no sort is needed.
    """
    if not rate:
        return np.empty(0, np.int64)
    expected = places * rate
    size = int(expected + 3 * math.sqrt(expected)) + 1
    drawn = np.array([-1])
    while drawn[-1] < places:
        gaps = np.minimum(rng.geometric(rate, size), places + 1)  # Or their sum might overflow.
        drawn = np.concatenate([drawn, drawn[-1] + gaps.cumsum()])
    return drawn[1 : drawn.searchsorted(places)]
