"""Cut a weight matrix into tiles, and give each band of columns its code."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import ecc
from crossbar import SettingError
from ecc.families.sizing import LONGEST
from sim.accelerator.settings.sections import ChipCodeConfig, HardwareConfig
from sim.plugins import short_name

#: The side of a tile where none is given, and one tile cannot hold the weights.
USUAL_TILE = 256
_SHORTER_LENGTHS_TRIED = 720


@dataclass(frozen=True)
class ColumnBand:
    """A range of the weight matrix's columns that fits one tile, with the code that protects it."""

    columns: slice
    code: ecc.Code | None
    #: Parity columns are numbered on from the last column of `weights`, band after band.
    first_parity: int
    #: Offset columns, where the mapping has them, are numbered on from the last parity column.
    offset_column: int | None = None

    @property
    def k(self) -> int:
        return int(self.columns.stop - self.columns.start)

    @property
    def r(self) -> int:
        return self.code.r if self.code else 0


def row_bands(rows: int, hardware: HardwareConfig) -> list[slice]:
    """Split a matrix's `rows` among tiles, and return one slice for each row of tiles."""
    height = hardware.rows or rows
    return [slice(start, min(start + height, rows)) for start in range(0, rows, height)]


def column_bands(
    columns: int, code: ChipCodeConfig | ecc.Code, hardware: HardwareConfig
) -> list[ColumnBand]:
    """Split a matrix's `columns` among tiles, and return each band of columns with its code."""
    if isinstance(code, ChipCodeConfig) and code.changed("basis", "bits"):
        # `basis` and `bits` are applied last, so that they suit a shortened code too.
        plain = code.model_copy(update={"basis": "given", "bits": None})
        bands = column_bands(columns, plain, hardware)
        return [replace(band, code=band.code and code.rewritten(band.code)) for band in bands]
    full = _full_code(columns, code, hardware.columns)
    if full and hardware.columns and full.n > hardware.columns:
        raise SettingError(
            "n", f"the code has {full.n} columns, but `crossbar.columns` is {hardware.columns}"
        )
    width = full.k if full else hardware.columns or columns
    bands = []
    first_parity = columns
    for start in range(0, columns, width):
        k = min(width, columns - start)
        fitted = full and _fitted(full, k, code)
        bands.append(ColumnBand(slice(start, start + k), fitted, first_parity))
        first_parity += bands[-1].r
    if hardware.build_mapping().has_offset_column:
        return [replace(band, offset_column=first_parity + i) for i, band in enumerate(bands)]
    return bands


def _full_code(columns: int, code: ChipCodeConfig | ecc.Code, room: int | None) -> ecc.Code | None:
    """Return the code for a full-width tile of at most `room` columns, or None for no code.

    The last tile in a row may be narrower, and need a shorter code.
    """
    if isinstance(code, ecc.Code):
        return code
    if code.family == "none":
        return None
    if code.n or code.k:
        return code.build()
    if not code.any_size:
        whole = code.build()
        return whole.shorten(room - whole.r) if room and whole.r < room < whole.n else whole
    if room is None:
        try:
            return code.build(k=columns)
        except ValueError:
            if columns < USUAL_TILE:
                raise
            room = USUAL_TILE
    if columns < room:
        try:
            if (whole := code.build(k=columns)).n <= room:
                return whole
        except ValueError:
            pass  # Too long for this family, but a shorter code may still fit the tile.
    failures = []
    for n in range(min(room, LONGEST), max(1, room - _SHORTER_LENGTHS_TRIED), -1):
        try:
            return code.build(n=n)
        except ValueError as error:  # Some families skip lengths, or end below the tile's width.
            failures.append(str(error))
    reason = f": {failures[0]}" if failures else ""
    raise ValueError(f"no {short_name(code.family)} code fits a tile of {room} columns{reason}")


def _fitted(full: ecc.Code, k: int, code: ChipCodeConfig | ecc.Code) -> ecc.Code:
    if k == full.k:
        return full
    if isinstance(code, ChipCodeConfig) and code.any_size:
        # The family's code for k has better separated columns of H than a shortened one.
        direct = code.build(k=k)
        if direct.n <= full.n:
            return direct
    return full.shorten(k)


def extra_columns(bands: Sequence[ColumnBand], hardware: HardwareConfig) -> float:
    """Return the column overhead: parity, spare and duplicate columns per data column."""
    data = sum(band.k for band in bands)
    in_one_copy = data + sum(band.r + hardware.spares for band in bands)
    return (hardware.copy_count * in_one_copy - data) / data
