"""The `faults` section: which devices of a chip break, how, and when."""

import json
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeInt,
    PrivateAttr,
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)

from crossbar import FaultConfig, SettingError, Settings
from crossbar.devices.mapping import CheckedMapping, checked_device_name
from crossbar.faults.lasting import LINES
from crossbar.faults.sizes import MultipleRange
from crossbar.settings import Called, in_plain_words
from ecc import Code
from ecc.arrays import Floats
from sim.accelerator.settings.fault_list import ALONG_THE_LINE, FaultList, Place, SourceLines
from sim.accelerator.settings.layout import column_bands, row_bands
from sim.accelerator.settings.onset import Onset
from sim.accelerator.settings.sections import (
    ChipCodeConfig,
    HardwareConfig,
    SectionMapping,
    as_data,
)
from sim.accelerator.settings.units import unit_that_fits
from sim.errors import advise, blame
from sim.files.source import FileSource

# No device or short lies outside these, so a table whose largest value does is in another unit.
_LEAST_US, _MOST_US = 0.05, 1e7
_WHOLE = "To give every device its measured conductance, set `measured.whole: true`"


class Conductances(FileSource):
    """Measured conductances, of which those beyond a threshold are faulty."""

    model_config = ConfigDict(title="measured conductances")

    unit_us: float = Field(default=1.0, gt=0)
    """µS per unit of the table: 1e6 if it is in siemens."""
    above_us: float | None = None
    """A device above this many µS is faulty."""
    below_us: float | None = None
    """A device below this many µS is faulty."""
    whole: bool = False
    """Whether every device gets its measured conductance, so that the map is the chip's state."""

    @model_validator(mode="after")
    def _has_a_file(self) -> Self:
        if self.file is None:
            raise SettingError("file", "is missing")
        if self.whole:
            self.refuse_unused("beside `whole`", "above_us", "below_us")
        if None not in (self.above_us, self.below_us) and (self.below_us or 0) >= (
            self.above_us or 0
        ):
            raise SettingError(
                "below_us", "must be less than `above_us`, or every device is faulty"
            )
        return self

    def faulty(self) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the table's conductances in µS, and a mask of the entries that are faulty.

        If no threshold is set, every entry counts as faulty.
        """
        values = self.array().astype(np.float64) * self.unit_us
        if values.any() and not _LEAST_US < values.max() < _MOST_US:
            hint = unit_that_fits(float(values.max()) / self.unit_us)
            raise SettingError("unit_us", f"the largest value comes to {values.max():g} µS. {hint}")
        high = values > (np.inf if self.above_us is None else self.above_us)
        low = values < (-np.inf if self.below_us is None else self.below_us)
        # A measurement of an open device can come out below zero.
        return values.clip(min=0), (high | low) if self.changed("above_us", "below_us") else ~high

    def pool(self) -> Floats:
        """Return the table's faulty conductances in µS, as a pool to draw new faults from."""
        values, faulty = self.faulty()
        if not faulty.any():
            raise SettingError("file", "holds no conductance beyond the thresholds")
        return values[faulty]


# The two usual names are spelt out, so that an editor can offer them.
_DeviceName = Annotated[Literal["positive", "negative"] | str, BeforeValidator(checked_device_name)]
_NUMBER: TypeAdapter[float | None] = TypeAdapter(Annotated[float, Field(ge=0, le=1e12)] | None)


class ChipFaultConfig(FaultConfig):
    """Faults of one kind: by count or rate, from a map or a list, or as measured. In place of
    a section, `{file: faults.csv}` takes a [table of faults](files.md#lists-of-faults)."""

    map: FileSource | None = None
    """A matrix shaped like the weights: 1 breaks a cell's positive device, −1 its negative one.
    It may go on to the right, over the parity columns."""
    cells: tuple[tuple[NonNegativeInt | None, NonNegativeInt | None], ...] | None = None
    """Pairs [row, column] in the weights, at which a device breaks. A line dies in that cell's
    tile, or with null for its other coordinate in every tile."""
    device: _DeviceName = "positive"
    """Which device of each of the `cells` breaks: `positive` or `negative`. If the mapping has more
    of one sign, they are `positive_2` and so on."""
    measured: Conductances | None = None
    """A map of devices, with each cell's side by side. It is repeated over the whole chip."""
    conductance_us: float | Conductances | None = None  # type: ignore[assignment]
    """µS of a `stuck_at` device, or a table to draw them from. Left out: as `measured`."""
    born: Annotated[bool, Called("faults from birth", "faults from birth: {}")] = False
    """Whether the faults are there before the chip is programmed. If not, they appear in use."""
    onset: Onset | None = None
    """When the faults appear, in the `lifetime` experiment. Left out: at a constant hazard."""
    weight_slice: int = Field(default=0, ge=0)
    """Index of the slice that `map` and `cells` break, from 0 for the most significant."""

    _source_lines: SourceLines = PrivateAttr(SourceLines())

    @field_validator("conductance_us", mode="before")
    @classmethod
    def _a_number_or_a_table(cls, value: Any, info: ValidationInfo) -> Any:
        """Validate `conductance_us` as either a number or a table of conductances.

        Pydantic's own union would report a mistake in a table's keys as "not a number".
        """
        if isinstance(value, dict | Conductances):
            return Conductances.model_validate(value, context=info.context)
        return value if isinstance(value, bool) else _NUMBER.validate_python(value)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.changed("map", "cells"):
            self.refuse_unused("without `map` or `cells`", "weight_slice")
        if self.cells is None:
            self.refuse_unused("without `cells`", "device")
        for place in self.cells or ():
            for name, at in zip(("row", "column"), place, strict=True):
                if at is None and name != ALONG_THE_LINE.get(self.kind):
                    raise SettingError("cells", f"a {self.kind} needs its {name}")
        if self.kind == "transient":
            self.refuse_unused("for a transient", "born", "onset")
        if self.born:
            self.refuse_unused("for faults that are `born`", "onset")
        if self.measured and self.kind in LINES:
            raise SettingError("measured", "places single devices. For open ones, use `stuck_at`")
        if self.measured and not self.measured.changed("above_us", "below_us", "whole"):
            raise SettingError(
                "measured", f"needs `above_us` or `below_us`, to tell the faults. {_WHOLE}"
            )
        if self.measured and self.measured.whole:
            if self.kind != "stuck_at":
                raise SettingError("kind", "must be `stuck_at` for a `whole` map")
            self.refuse_unused("beside a `whole` map", "conductance_us")
        if isinstance(self.conductance_us, Conductances):
            with blame("conductance_us"):
                self.conductance_us.refuse_unused("in a table to draw from", "whole")
        return self

    @classmethod
    def conductance_keys(cls) -> tuple[str, ...]:
        return (*super().conductance_keys(), "measured")

    def conductances(self, count: int, rng: np.random.Generator) -> list[float | None]:
        """Return a conductance in µS for each of `count` faults, drawn if there is a table."""
        if isinstance(self.conductance_us, Conductances):
            # A generator of its own, so that the count drawn here moves no later fault.
            return list(map(float, rng.spawn(1)[0].choice(self.conductance_us.pool(), count)))
        return [self.conductance_us] * count

    def measured_map(self) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the `measured` map's conductances in µS, and a mask of its faulty devices."""
        assert self.measured
        with blame("measured"):
            self.measured.matrix()
            values, faulty = self.measured.faulty()
            if faulty.size > 8 and faulty.mean() > 0.9 and not self.measured.whole:
                raise ValueError(
                    f"nearly every device is beyond the thresholds, since the map holds "
                    f"{values.min():.3g} to {values.max():.3g} µS. {_WHOLE} in their place"
                )
        if not faulty.any():
            advise(
                "No device of the map is beyond its thresholds: check `faults.measured.unit_us`."
            )
        return values, faulty

    @classmethod
    def placements(cls) -> tuple[str, ...]:
        return (*super().placements(), "map", "cells", "measured")

    def check(
        self, shape: tuple[int, int], code: ChipCodeConfig | Code, hardware: HardwareConfig
    ) -> None:
        """Raise an error if these faults do not fit a chip with weights of this `shape`.

        The check does not build the chip.
        """
        bands = column_bands(shape[1], code, hardware)
        parity = sum(band.r for band in bands)
        self.listed(shape, parity, hardware.build_mapping())
        if self.weight_slice >= (slices := hardware.slice_count):
            raise SettingError("weight_slice", f"must be below {slices}, the number of slices")
        if self.measured:
            self.measured_map()
        with blame("conductance_us"):
            self.conductances(0, np.random.default_rng(0))
        self.check_count(self.places(shape, code, hardware))

    @property
    def is_random(self) -> bool:
        """Whether this section's permanent faults are drawn at random, and so vary by chip."""
        return bool(self.count or self.rate or self.draws_sizes) and self.kind != "transient"

    @property
    def draws_sizes(self) -> bool:
        """Whether each fault draws its own conductance, from a table or from a range."""
        has_table = isinstance(self.conductance_us, Conductances)
        return has_table or isinstance(self.multiple, MultipleRange)

    def places(
        self, shape: tuple[int, int], code: ChipCodeConfig | Code, hardware: HardwareConfig
    ) -> int:
        """Return the number of devices, rows or columns on which this kind of fault can occur."""
        bands = column_bands(shape[1], code, hardware)
        mapping = hardware.build_mapping()
        beside_the_word = mapping.has_offset_column + hardware.spares
        columns = shape[1] + sum(band.r + beside_the_word for band in bands)
        devices = mapping.devices * shape[0] * columns
        lines = {
            "dead_column": columns * len(row_bands(shape[0], hardware)),
            "dead_row": shape[0] * len(bands),
        }
        return hardware.slice_count * hardware.copy_count * lines.get(self.kind, devices)

    def listed(
        self, shape: tuple[int, int], parity: int, mapping: CheckedMapping
    ) -> list[tuple[*Place, str]]:
        """Return (row, column, device) for each fault that `map` or `cells` lists.

        `shape` is that of the chip's weights, and `parity` is its number of parity columns.
        """
        places = self._places_listed(shape, parity)
        if self.kind not in LINES:
            key = "map" if self.map else "file" if self._source_lines.by_place else "device"
            for device in sorted({device for _, _, device in places}):
                mapping.require_device(device, key)
        return places

    def _places_listed(self, shape: tuple[int, int], parity: int) -> list[tuple[*Place, str]]:
        rows, columns = shape
        if self.map is None:
            for row, column in self.cells or ():
                if (row or 0) >= rows or (column or 0) >= columns:
                    problem = f"{json.dumps([row, column])} is outside {rows}×{columns}"
                    if where := self._source_lines.by_place.get((row, column)):
                        raise SettingError("file", f"{where}: {problem}, counted from 0")
                    raise SettingError("cells", problem)
            return [(row, column, self.device) for row, column in self.cells or ()]
        marks = self.map.matrix()
        if marks.shape not in (shape, (rows, columns + parity)):
            raise SettingError(
                "map",
                f"has shape {marks.shape}, but the weights have {shape}, or "
                f"{(rows, columns + parity)} with their parity columns",
            )
        if not np.isin(marks, (-1, 0, 1)).all():
            raise SettingError("map", "may hold only 0, 1 and −1, or true and false")
        return [
            (row, column, "positive" if marks[row, column] > 0 else "negative")
            for row, column in np.argwhere(marks).tolist()
        ]


#: What a function takes for `faults`: one section, or several.
FaultSection = ChipFaultConfig | FaultConfig | SectionMapping
FaultSections = FaultSection | Sequence[FaultSection]


def _as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def _one_or_many(value: Any, info: ValidationInfo) -> Any:
    """Return the `faults` setting as a list of sections, expanding any file of faults.

    A file gives one section for each kind of fault that it lists.
    """
    sections: list[Any] = []
    for part in _as_list(value):
        if isinstance(part, dict) and "file" in part:
            table = FaultList.model_validate(part, context=info.context)
            for section, lines in table.sections(ChipFaultConfig):
                section._source_lines = lines
                sections.append(section)
        else:
            sections.append(part)
    return sections


Faults = Annotated[
    tuple[ChipFaultConfig, ...],
    Called("faults", "{}"),
    BeforeValidator(
        _one_or_many,
        json_schema_input_type=ChipFaultConfig | FaultList | list[ChipFaultConfig | FaultList],
    ),
]
_FAULTS_ADAPTER: TypeAdapter[Faults] = TypeAdapter(Faults)


class _Named(Settings):
    """A wrapper around the `faults` section, so that validation errors start with `faults`."""

    faults: Faults


def fault_sections(faults: Any) -> tuple[ChipFaultConfig, ...]:
    """Validate `faults` (one section, a list of sections, or None), and return a tuple of them."""
    sections = [as_data(part) for part in _as_list(faults)]
    with in_plain_words(_Named, sections if sections[1:] else next(iter(sections), {}), "faults"):
        return _FAULTS_ADAPTER.validate_python(sections)
