"""The `faults` section: where faults go on a chip of many tiles."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, NonNegativeInt

from crossbar import Fault, FaultConfig, SettingError
from crossbar.faults import POLARITIES, Polarity, StaticKind
from sim.accelerator.layout import column_bands, row_bands
from sim.accelerator.settings import ChipCodeConfig, HardwareConfig
from sim.accelerator.tile import Tile
from sim.files.source import FileSource


class ChipFaultConfig(FaultConfig):
    """Faults of one kind: by count, by rate, from a map or from a list."""

    map: FileSource | None = None
    """A matrix shaped like the weights: 1 breaks a pair's positive device, −1 its negative one.
    It may go on to the right, over the parity columns."""
    cells: tuple[tuple[NonNegativeInt, NonNegativeInt], ...] | None = None
    """Pairs [row, column] in the weights, whose positive device breaks."""

    @classmethod
    def placements(cls) -> tuple[str, ...]:
        return (*super().placements(), "map", "cells")

    def check(self, shape: tuple[int, int], code: ChipCodeConfig, hardware: HardwareConfig) -> None:
        """Whether these faults fit a chip, without building it."""
        bands = column_bands(shape[1], code, hardware)
        parity = sum(band.r for band in bands)
        self.listed(shape, parity)
        columns = shape[1] + parity + len(bands) * hardware.spares
        each = len(row_bands(shape[0], hardware)) if self.kind == "dead_column" else 2 * shape[0]
        self.check_count(columns * each)

    def listed(self, shape: tuple[int, int], parity: int) -> list[tuple[int, int, Polarity]]:
        """The places in `map` or `cells`, on a chip with these weights and parity columns."""
        rows, columns = shape
        if self.map is None:
            for row, column in self.cells or ():
                if row >= rows or column >= columns:
                    raise SettingError("cells", f"[{row}, {column}] is outside {rows}×{columns}")
            return [(row, column, "positive") for row, column in self.cells or ()]
        marks = self.map.matrix()
        if marks.shape not in (shape, (rows, columns + parity)):
            raise SettingError(
                "map",
                f"has shape {marks.shape}, but the weights have {shape}, or "
                f"{(rows, columns + parity)} with their parity columns",
            )
        if not np.isin(marks, (-1, 0, 1)).all():
            raise SettingError("map", "may hold only 0, 1 and −1")
        return [
            (row, column, "positive" if marks[row, column] > 0 else "negative")
            for row, column in np.argwhere(marks).tolist()
        ]


def _one_or_many(value: Any) -> Any:
    if value is None:
        return ()
    return value if isinstance(value, list | tuple) else [value]


Faults = Annotated[
    tuple[ChipFaultConfig, ...],
    BeforeValidator(_one_or_many, json_schema_input_type=ChipFaultConfig | list[ChipFaultConfig]),
]


@dataclass(frozen=True)
class Injected:
    """Ground truth: a fault that was put on a chip."""

    kind: StaticKind
    #: In `weights`. A dead column has no row; a parity or a spare column has no column.
    row: int | None
    column: int | None
    device: Polarity
    multiple: float
    tile: int
    #: The physical column of the tile: data, then parity, then spares.
    position: int


def inject(tiles: list[Tile], index: int, fault: Fault) -> Injected:
    tile = tiles[index]
    tile.array.inject(fault)
    row = None if fault.kind == "dead_column" else tile.rows.start + fault.row
    served = [j for j in range(tile.k) if tile.array.physical_column(j) == fault.column]
    column = int(tile.labels[served[0]]) if served else None
    return Injected(fault.kind, row, column, fault.device, fault.multiple, index, fault.column)


def locate(tiles: list[Tile], row: int | None, label: int) -> Iterator[tuple[int, int, int]]:
    """The tile, its row and its physical column, for a row (or all rows) and a column's number."""
    for index, tile in enumerate(tiles):
        if row is None or tile.rows.start <= row < tile.rows.stop:
            for position in np.flatnonzero(tile.labels == label).tolist():
                local_row = 0 if row is None else row - tile.rows.start
                yield index, local_row, tile.array.physical_column(position)


def place(
    tiles: list[Tile], config: ChipFaultConfig, shape: tuple[int, int], rng: np.random.Generator
) -> list[Injected]:
    """Put one section's faults on the tiles."""
    if config.kind == "transient":
        for tile in tiles:
            tile.array.add_transients(config.rate or 0.0, config.multiple)
        return []
    kind = config.kind
    faults = []
    if config.count is None and config.rate is None:
        parity = tiles[-1].band.first_parity + tiles[-1].band.r - shape[1]
        for row, label, device in config.listed(shape, parity):
            for index, local_row, position in locate(tiles, row, label):
                faults.append((index, Fault(kind, local_row, position, device, config.multiple)))
    else:
        for index, row, position, device in _random_places(tiles, config, shape, rng):
            faults.append((index, Fault(kind, row, position, device, config.multiple)))
    return [inject(tiles, index, fault) for index, fault in dict.fromkeys(faults)]


def _random_places(
    tiles: list[Tile], config: ChipFaultConfig, shape: tuple[int, int], rng: np.random.Generator
) -> Iterator[tuple[int, int, int, Polarity]]:
    """Each fault's tile, row, physical column and device.

    The weights' faults are drawn apart from those in parity and spares, and by their place in the
    weights. So chips of one seed have the same broken weights, whatever their code.
    """
    tops = sorted({tile.rows.start for tile in tiles})
    first_row = tiles[: len(tiles) // len(tops)]
    spares = tiles[0].array.config.spares
    data = [(across, j) for across, tile in enumerate(first_row) for j in range(tile.k)]
    extra = [(a, j) for a, tile in enumerate(first_row) for j in range(tile.k, tile.n + spares)]
    is_column = config.kind == "dead_column"
    rows = tops if is_column else range(shape[0])
    per_column = len(rows) * (1 if is_column else 2)

    data_rng, extra_rng = rng.spawn(2)
    sizes = len(data) * per_column, len(extra) * per_column
    if config.count is None:
        sites = config.draw(sizes[0], data_rng), config.draw(sizes[1], extra_rng)
    else:
        config.check_count(sum(sizes))
        in_data = extra_rng.hypergeometric(*sizes, config.count)
        sites = (
            data_rng.choice(sizes[0], min(config.count, sizes[0]), replace=False)[:in_data],
            extra_rng.choice(sizes[1], config.count - in_data, replace=False),
        )
    for columns, drawn in zip((data, extra), sites, strict=True):
        for site in drawn.tolist():
            across, position = columns[site // per_column]
            polarity, place = divmod(site % per_column, len(rows))
            down = bisect.bisect_right(tops, rows[place]) - 1
            index = down * len(first_row) + across
            yield index, rows[place] - tops[down], position, POLARITIES[polarity]
