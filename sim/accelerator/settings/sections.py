"""The config sections `code`, `decoder` and `crossbar`, extended for a chip of many tiles."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, Field, field_validator, model_validator

from crossbar import (
    CrossbarConfig,
    Device,
    MeasuredDevice,
    Placer,
    RelaxingDevice,
    SettingError,
    Settings,
    Slicing,
)
from crossbar.devices.ageing import aged, ages
from crossbar.devices.mapping import CheckedMapping, trial_weights
from crossbar.devices.mappings import MAPPINGS, SHIPPED_MAPPINGS, is_mapping, mapping_from
from crossbar.devices.models import DEVICES, SHIPPED_DEVICES, is_device
from crossbar.devices.read_noise import has_own_read_noise, own_read_sigmas
from crossbar.faults.placement import checked_placer, trial_placement
from crossbar.faults.placers import PLACERS, SHIPPED_PLACERS, is_placer
from crossbar.settings import Called, Protects
from ecc.arrays import Floats
from sim.accelerator.settings.correction_table import CorrectionTable
from sim.accelerator.settings.protection import copies_name, programming_name
from sim.coding.codes import CodeConfig
from sim.coding.decoders import DecoderConfig
from sim.coding.families import FAMILIES
from sim.errors import blame
from sim.files.source import FileSource
from sim.plugins import Options, PartName, Registry, rounded, short_name

_DEVICES = Registry("device", DEVICES, SHIPPED_DEVICES)
_MAPPINGS = Registry("mapping", MAPPINGS, SHIPPED_MAPPINGS)
_PLACERS = Registry("placer", PLACERS, SHIPPED_PLACERS)
#: A section as a plain mapping, whose keys are checked when it is used.
SectionMapping = Mapping[str, Any]
Section = SectionMapping | BaseModel | None
_MOST_WEIGHT_BITS = 48
# A list of cells has more rows per column than this, and a map of an array hardly ever has.
_ROWS_TO_A_COLUMN = 16
Columns = tuple[str | int, ...]


class ChipCodeConfig(CodeConfig):
    """The code of each tile."""

    family: Annotated[str, PartName(FAMILIES, "file", "none")] = "construction1"
    """The code family, or your own. `none` gives the unprotected chip."""
    balance: bool = True
    """Whether to flip and reorder H's columns so that the parity weights stay small."""


class ChipDecoderConfig(DecoderConfig):
    """The decoder of each tile, and what is done with its verdict."""

    correction: Annotated[
        Literal["recompute", "subtract", "retry", "none"], Called("correction", "correction by {}")
    ] = "recompute"
    """Recompute a located column digitally, subtract the outlier's estimate, or leave it. `retry`
    repeats a read that was hit, once, and subtracts what is located in the second read. With no
    code, a read counts as hit if the ADC clipped."""
    check_every: int = Field(default=1, ge=1, le=10**9)
    """Only one word in so many is checked. Its verdict stands until the next that is."""

    @model_validator(mode="after")
    def _has_a_syndrome_to_subtract(self) -> Self:
        if self.correction == "subtract" and self.check_every > 1:
            raise SettingError("check_every", "leaves words with no estimate to `subtract`")
        if self.correction == "retry" and self.check_every > 1:
            raise SettingError("check_every", "leaves most transients unseen, so `retry` needs 1")
        return self


class MeasuredCells(FileSource):
    """A table with one row for each measured cell. Columns go by header, or by position from 0."""

    target: Columns = Field(default=(0,), min_length=1)
    """The column of target conductances, or several to average, such as the ends of a window."""
    read: str | int = 1
    """The column of conductances as they were read."""
    time: str | int | None = None
    """The column of the reads' nominal times, in s. With it, the device relaxes as they do."""
    unit_us: float = Field(default=1.0, gt=0)
    """µS per unit of the table: 1e6 if it is in siemens."""
    where: tuple[tuple[str | int, float], ...] = ()
    """A mapping of columns to values. Only the rows that have those values are used."""

    default_index: ClassVar[bool | None] = False
    spelling: ClassVar[tuple[str, ...]] = (*FileSource.spelling, "target", "read", "time", "where")

    @field_validator("target", mode="before", json_schema_input_type=str | int | Columns)
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        return [value] if isinstance(value, str | int) else value

    @field_validator("where", mode="before", json_schema_input_type=dict[str, float] | list[Any])
    @classmethod
    def _mapping_or_pairs(cls, value: object) -> object:
        return list(value.items()) if isinstance(value, dict) else value

    @model_validator(mode="after")
    def _by_columns(self) -> Self:
        self.refuse_unused("on a table of cells", "transpose")
        return self

    def content(self) -> Floats:
        return np.array(self.cells())

    def cells(self) -> tuple[Floats, ...]:
        """Return the cells' target and read conductances in µS, and their read times if given."""
        table = self.table()
        targets = np.mean([table.column(name) for name in self.target], axis=0)
        kept = np.ones(len(targets), dtype=bool)
        for name, value in self.where:
            kept &= np.isclose(table.column(name), value, rtol=1e-6, atol=0)
        if not kept.any():
            raise SettingError("where", "no row of the table matches")
        cells = targets[kept] * self.unit_us, table.column(self.read)[kept] * self.unit_us
        return cells if self.time is None else (*cells, table.column(self.time)[kept])

    def ask_which_columns(self) -> None:
        """Raise if it is unclear which columns of a wide table hold the targets and the reads.

        The first two are accepted if their headings say so. With no headings, the second must be
        close to the first, and the table must not look like a map of an array, whose neighbouring
        columns may be close too.
        """
        table = self.table()
        missing = [key for key in ("target", "read") if key not in self.model_fields_set]
        if not missing or table.values.ndim != 2 or table.values.shape[1] <= 2:
            return
        if table.names:
            heading = dict(zip(("target", "read"), table.names, strict=False))
            is_clear = all(key in heading[key].lower() for key in missing)
        else:
            targets, reads = table.column(self.target[0]), table.column(self.read)
            follows = np.median(np.abs(reads - targets)) < targets.std() / 2
            is_tall = len(targets) > _ROWS_TO_A_COLUMN * table.values.shape[1]
            is_clear = bool(follows and (is_tall or (np.diff(targets) >= 0).all()))
        if not is_clear:
            columns = ", ".join(table.names) or f"0 to {table.values.shape[1] - 1}"
            keys = " and ".join(f"`{key}`" for key in missing)
            problem = f"which columns hold the conductances? Set {keys}, from: {columns}"
            if not table.names:
                problem += (
                    ". A map of a whole array goes under `faults.measured`, with `whole: true`"
                )
            raise SettingError(missing[0], problem)


class WeightSlices(Settings):
    """Bit slicing of weights into `count` slices of `bits` bits, each slice on its own tiles."""

    count: int = Field(ge=1, le=32)
    """Number of slices."""
    bits: int = Field(ge=1, le=16)
    """Bits in each slice."""

    @model_validator(mode="after")
    def _fits_a_float(self) -> Self:
        if self.count * self.bits > _MOST_WEIGHT_BITS:
            raise SettingError("count", f"a weight is limited to {_MOST_WEIGHT_BITS} bits")
        return self


class InputSlices(Settings):
    """Bit slicing of inputs: their `dac_bits` are applied a few at a time, in several reads."""

    bits: int = Field(ge=1, le=23)
    """Bits in each slice."""
    adc: Literal["each", "once"] = "each"
    """Convert and decode after each slice, or once, when the slices have been summed."""


class Copies(Settings):
    """Several copies of every tile, each with its own variation and faults. `3` is short for
    `{count: 3}`."""

    count: Annotated[int, Called("copies of the array", "{} copies")] = Field(ge=2, le=15)
    """Number of copies, the first included."""
    combine: Annotated[
        Literal["vote", "mean"], Called("joining of copies", "copies joined by {}")
    ] = "vote"
    """Whether each output is the median of the copies' outputs, or their mean."""

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, value: Any) -> Any:
        return {"count": value} if isinstance(value, int) else value


class HardwareConfig(CrossbarConfig):
    """The tiles' size, devices, noise and converters. An imperfection that is not named is off."""

    device: Annotated[str, PartName(_DEVICES, "measured")] = "generic"
    """The device model, or your own. `generic` has no programming error of its own."""
    device_options: Options | None = None
    """Keyword arguments for a device of your own."""
    mapping: Annotated[str, PartName(_MAPPINGS), Called("mapping", "the {} mapping")] = "pair"
    """How a weight is turned into conductances. In a `pair`, one device holds its magnitude and
    the other rests at g_min. [The others](chips.md#mappings) are compared with it. Or name [a
    mapping of your own](../how-to/parts.md#a-mapping)."""
    rows: Annotated[int | None, Called("rows of a tile", "tiles of {} rows")] = Field(
        default=None, ge=1
    )
    """Number of rows in one tile. Left out: as many as the weights have."""
    columns: Annotated[int | None, Called("columns of a tile", "tiles of {} columns")] = Field(
        default=None, ge=1
    )
    """Number of columns in one tile, parity included and spares not. Left out: enough for all,
    or 256 if no code of the family is that long."""
    measured: MeasuredCells | None = None
    """The table of cells for `device: measured`."""
    scale: Annotated[
        Literal["layer", "tile", "column"], Called("scale of the weights", "a scale for each {}")
    ] = "layer"
    """Which weights share one full scale: the layer's, each tile's, or each column's of a tile."""
    input_scale: Annotated[
        Literal["calibrated", "vector"], Called("scale of the inputs", "a {} input scale")
    ] = "calibrated"
    """What drives a row at full scale: the largest input in calibration, or the largest in each
    `vector` that a tile receives. The tile's outputs are then multiplied back."""
    adc_ranges: Literal["tile", "column"] = "tile"
    """Whether calibration gives a tile's ADC one range, or one for each column."""
    weight_slices: WeightSlices | None = None
    """If given, each weight is rounded, and spread over several cells."""
    input_slices: InputSlices | None = None
    """If given, each input is applied in several reads."""
    programming: Annotated[
        str,
        PartName(_PLACERS, "plain"),
        Called("programming", "{} programming"),
        Protects(lambda hardware: programming_name(hardware.programming), order=30),
    ] = "plain"
    """For faults that a chip is `born` with. `plain` ignores them. `compensated` lets a stuck
    device's partner make up for it. `placed_rows` also reorders the rows, so that it can, and
    `placed` reorders and negates the columns too. Or name a placer of your own."""
    correct_above: Annotated[float, Protects()] = Field(default=0.25, gt=0)
    """An error that such programming leaves, above this many full-scale weights, is corrected
    digitally in every read."""
    correction_table: Annotated[
        CorrectionTable | None,
        Called("table of corrections", "a table of corrections for {}"),
        Protects(),
    ] = None
    """How many digital corrections a tile has room for. A fault that finds no room stays, and
    `{cells: 0}` builds no table. Left out: there is always room, and the
    [price](price.md#the-table-of-corrections) sizes the table after the faults are known."""
    parity_read_back: Annotated[int | None, Protects()] = Field(default=None, ge=1, le=10**6)
    """If given, parity is programmed last, from the data weights as so many reads of each row show
    them through the ADC. That can take the place of the baseline. The parity of a row that is
    mended in its devices is set anew in the same way."""
    endurance: Annotated[
        int | None, Called("endurance", "an endurance of {} writes", "writes"), Protects()
    ] = Field(default=None, ge=1)
    """Number of writes that a device can take, the first included. A row that has used them up is
    not written again. Left out: any."""
    copies: Annotated[
        Copies | None,
        Called("copies of the array", "{} copies"),
        Protects(lambda hardware: copies_name(hardware.copies), order=20),
    ] = None
    """If given, the chip holds several copies of its weights. That needs no code."""

    @model_validator(mode="after")
    def _table_fits_the_device(self) -> Self:
        if (self.device == "measured") != (self.measured is not None):
            raise SettingError("measured", "goes with `device: measured`, and that device needs it")
        if self.measured and self.measured.time is None:
            self.refuse_unused("without `measured.time`", "drift_s", "drift_compensation")
        return self

    @model_validator(mode="after")
    def _fits_the_converters(self) -> Self:
        if self.programming == "plain":
            self.refuse_unused("under `programming: plain`", "correct_above")
        if self.adc_bits is None:
            self.refuse_unused("without `adc_bits`", "adc_ranges")
        if self.adc_full_scale:
            self.refuse_unused("where `adc_full_scale` fixes the range", "adc_ranges")
        if self.input_slices and self.input_slices.bits >= (self.dac_bits or 0):
            raise SettingError("input_slices", "needs `dac_bits`, with more bits than one slice")
        return self

    @property
    def copy_count(self) -> int:
        return self.copies.count if self.copies else 1

    @property
    def slice_count(self) -> int:
        """The number of bit slices into which each weight is split, or 1 with no slicing."""
        return self.weight_slices.count if self.weight_slices else 1

    @property
    def weight_slicing(self) -> Slicing | None:
        slices = self.weight_slices
        return Slicing(slices.count * slices.bits, slices.bits) if slices else None

    @property
    def input_slicing(self) -> Slicing | None:
        return Slicing(self.dac_bits or 0, self.input_slices.bits) if self.input_slices else None

    @property
    def word_shares(self) -> Floats:
        """The factors by which the words of an input's bit slices are summed into one output.

        The result is [1] unless the ADC converts each slice separately.
        """
        each = self.input_slices and self.input_slices.adc == "each"
        return self.input_slicing.shares if each and self.input_slicing else np.ones(1)

    @property
    def drifts(self) -> bool:
        return ages(self.build_device())

    def build_device(self) -> Device:
        if (
            self.measured is None
            and self.device in _DEVICES.shipped
            and not _DEVICES.is_own(self.device)
        ):
            return _shipped_device(self)
        if self.measured is None:
            case = self.model_dump(exclude={"device"})
            device: Device = _DEVICES.build(self.device, self._made, case=case, trial=_device_trial)
            return device
        _DEVICES.refuse_options(self.device, self.device_options, "device_options")
        with blame("measured"):
            # This reads the file first, so that the cache below sees its content.
            self.measured.ask_which_columns()
            return _measured_device(self.measured, self.g_min_us, self.g_max_us)

    def build_placer(self) -> Placer | Literal["plain"]:
        """Return the placer that `programming` names, or "plain" if defects are to be ignored.

        A placer assigns weights to devices around known defects, in `Crossbar.born_with_faults`.
        """
        name = self.programming
        if name == "plain":
            return "plain"

        def made(part: Any) -> Any:
            placer = part if is_placer(part) else _PLACERS.call(name, part, options=None)
            return checked_placer(placer) if _PLACERS.is_own(name) else placer

        with blame("programming"):
            placer: Placer = _PLACERS.build(name, made, case=None, trial=trial_placement)
        return placer

    def check_parts(self) -> None:
        """Build the device model, mapping and placer once, so that a bad one fails early."""
        self.build_device()
        self.build_mapping()
        self.build_placer()

    def check_mapping(self, *, rewrites: bool, repair: Any) -> None:
        """Refuse an experiment's `repair` section if it needs the `pair`, and another is set.

        `rewrites` says whether the experiment ever writes a device again.
        """
        with blame("crossbar"):
            mapping = self.build_mapping()
            if rewrites and getattr(repair, "method", None) in ("partner", "rewrite"):
                feature = "a repair by `partner` or `rewrite`"
                mapping.require_pair(feature, "Set `repair.method: auto`")
            if getattr(repair, "reference", None) == "syndromes":
                mapping.require_pair("diagnosis by syndromes", "Set `repair.reference: weights`")

    def build_mapping(self) -> CheckedMapping:
        name = self.mapping
        if name in _MAPPINGS.shipped and not _MAPPINGS.is_own(name):
            return mapping_from(_MAPPINGS.shipped[name])

        def made(part: Any) -> CheckedMapping:
            is_factory = callable(part) and not is_mapping(part)
            return mapping_from(_MAPPINGS.call(name, part, options=None) if is_factory else part)

        with blame("mapping"):
            mapping: CheckedMapping = _MAPPINGS.build(name, made, case=None, trial=_mapping_trial)
        return mapping

    def _made(self, part: Any) -> Device:
        name = self.device
        options = self.device_options
        if not is_device(part):
            return self._fitted(_DEVICES.call(name, part, options=options, key="device_options"))
        self.refuse_unused(
            f"for {short_name(name)}, which is no class or function", "device_options"
        )
        return self._fitted(part)


@lru_cache(maxsize=16)
def _shipped_device(hardware: HardwareConfig) -> Device:
    return hardware._made(_DEVICES.shipped[hardware.device])


def _mapping_trial(mapping: CheckedMapping) -> Any:
    return rounded(mapping.rule.conductances(trial_weights()))


def _device_trial(device: Device) -> Any:
    targets = np.linspace(device.g_min_us, device.g_max_us, 256)
    seen = [targets, device.error(targets, np.random.default_rng(0))]
    if hasattr(device, "aged"):
        seen.append(aged(device, targets, np.geomspace(1, 1e9, 256), np.random.default_rng(0)))
    if has_own_read_noise(device):
        seen.append(own_read_sigmas(device, targets))
    return tuple(map(rounded, seen))


@lru_cache(maxsize=8)
def _measured_device(cells: MeasuredCells, low: float | None, high: float | None) -> Device:
    kind: Any = MeasuredDevice if cells.time is None else RelaxingDevice
    device: Device = kind(*cells.cells(), g_min_us=low, g_max_us=high)
    return device


def as_data(value: Any) -> Any:
    """Convert a settings model from outside this package to a dict of its given fields.

    An example is a `CrossbarConfig`. Any other `value` is returned unchanged.
    """
    if not isinstance(value, BaseModel) or type(value).__module__.startswith("sim.accelerator"):
        return value
    return {name: getattr(value, name) for name in value.model_fields_set}


def as_section[Model: Settings](model: type[Model], value: Section | str) -> Model:
    """Validate `value` (a mapping, a model, a name or None), and return it as a `model`."""
    return model.model_validate({} if value is None else as_data(value))
