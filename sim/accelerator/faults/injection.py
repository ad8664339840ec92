"""Choose which devices of a chip break, at random or from a list or a map, and break them."""

import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crossbar import Fault, SettingError
from crossbar.devices.mapping import checked_device_name
from crossbar.faults.lasting import (
    LINES,
    StaticKind,
    TakenSites,
    working_sites,
)
from ecc.arrays import whole_number
from sim.accelerator.settings.faults import ChipFaultConfig
from sim.accelerator.tile.tile import Tile
from sim.errors import advise


@dataclass(frozen=True)
class Injected:
    """The record of one fault that was injected into a chip, kept as ground truth."""

    kind: StaticKind
    #: In `weights`. A dead column has no row, and only a fault in a data column has a column.
    row: int | None
    column: int | None
    device: str
    multiple: float
    tile: int
    #: The physical column of the tile: data, parity, any offset column, and then spares.
    position: int
    conductance_us: float | None = None
    born: bool = False


class Site(NamedTuple):
    """The location of one device: its tile, physical row and column, and name within its cell."""

    tile: int
    row: int
    position: int
    device: str
    #: The device's conductance in µS, if it comes from a measured map.
    measured: float | None = None


def _described(tiles: list[Tile], index: int, fault: Fault, *, born: bool = False) -> Injected:
    """Return the record of a `fault` in tile `index`, with its place in the weight matrix.

    `born` says whether it is a manufacturing defect.
    """
    tile = tiles[index]
    local_row, position, device = tile.array.routing.logical_device(fault)
    row = None if fault.kind == "dead_column" else tile.rows.start + local_row
    is_data = position is not None and position < tile.k and fault.kind != "dead_row"
    column = int(tile.labels[position]) if is_data else None
    size = fault.conductance_us
    return Injected(
        fault.kind, row, column, device, fault.multiple, index, fault.column, size, born
    )


def born_faults(tiles: list[Tile]) -> list[Injected]:
    """Return a record of every fault now in the tiles, marked as a manufacturing defect.

    Rows and columns are those of the weights that placement has put on the faulty devices.
    """
    return [
        _described(tiles, index, fault, born=True)
        for index, tile in enumerate(tiles)
        for fault in tile.array.truth.faults
    ]


def _site(tiles: list[Tile], index: int, row: int, physical: int, device: str) -> Site:
    """Return where a device really lies in tile `index`, after any reordering by placing.

    `row` and `device` are as the tile's weights number them. `physical` is the array's column.
    """
    row, device = tiles[index].array.routing.physical_device(row, physical, device)
    return Site(index, row, physical, device)


def _sites_at(
    tiles: list[Tile],
    row: int | None,
    label: int | None,
    device: str,
    weight_slice: int,
    copy: int = 0,
) -> Iterator[Site]:
    """Yield the device sites at `row` of the weight matrix and the column numbered `label`.

    If `row` is None, there is one site in each tile that the column crosses. If `label` is None,
    there is one in each tile that the row crosses.
    """
    if not 0 <= weight_slice <= tiles[-1].weight_slice:
        count = tiles[-1].weight_slice + 1
        raise SettingError("weight_slice", f"must be below {count}, the number of slices")
    for index, tile in enumerate(tiles):
        has_row = row is None or tile.rows.start <= row < tile.rows.stop
        if has_row and (tile.weight_slice, tile.copy) == (weight_slice, copy):
            local_row = 0 if row is None else row - tile.rows.start
            for position in [0] if label is None else np.flatnonzero(tile.labels == label).tolist():
                yield _site(tiles, index, local_row, tile.physical_column(position), device)


def inject_section(
    tiles: list[Tile], config: ChipFaultConfig, shape: tuple[int, int], rng: np.random.Generator
) -> list[Injected]:
    """Inject the faults that `config` describes into the tiles. Return the permanent faults."""
    if config.onset:
        raise SettingError("onset", "needs a life to fall in: use the `lifetime` experiment")
    if config.kind == "transient":
        for tile in tiles:
            tile.array.add_transients(config.rate or 0.0, config.multiple)
        return []
    sites = sites_of(tiles, config, shape, rng, taken_sites(tiles))
    conductances = config.conductances(len(sites), rng)
    return break_sites(tiles, sites, config.kind, config.multiples(len(sites), rng), conductances)


def taken_sites(tiles: list[Tile]) -> list[TakenSites]:
    """Return, for each tile, the sites of the devices that are already faulty."""
    return [TakenSites(tile.array.truth.faults) for tile in tiles]


def sites_of(
    tiles: list[Tile],
    config: ChipFaultConfig,
    shape: tuple[int, int],
    rng: np.random.Generator,
    taken: list[TakenSites],
) -> list[Site]:
    """Return the sites at which to inject the permanent faults that `config` describes.

    Sites that are drawn at random avoid the already faulty devices in `taken`.
    """
    if config.measured:
        sites = list(_measured_sites(tiles, config))
    elif config.count is None and config.rate is None:
        parity = tiles[-1].band.first_parity + tiles[-1].band.r - shape[1]
        places = config.listed(shape, parity, tiles[0].array.mapping)
        sites = [site for at in places for site in _sites_at(tiles, *at, config.weight_slice)]
    else:
        sites = _random_sites(tiles, config, shape, rng, taken)
    return list(dict.fromkeys(sites))


def fault_at(site: Site, kind: StaticKind, multiple: float, conductance: float | None) -> Fault:
    """Return a `Fault` of this `kind` at `site`.

    `multiple` is a short's conductance over g_max. `conductance` is that of a `stuck_at` fault, in
    µS, and defaults to the value measured at the site.
    """
    conductance = site.measured if conductance is None and kind == "stuck_at" else conductance
    return Fault(kind, site.row, site.position, site.device, multiple, conductance)


def break_sites(
    tiles: list[Tile],
    sites: list[Site],
    kind: StaticKind,
    multiple: float | Sequence[float],
    conductances: Sequence[float | None],
) -> list[Injected]:
    """Inject a fault of this `kind` at each of `sites`, and return a record of each fault.

    `multiple` is the size of every short, or of each in turn.
    """
    placed = []
    multiples = multiple if isinstance(multiple, Sequence) else [multiple] * len(sites)
    for site, size, given in zip(sites, multiples, conductances, strict=True):
        fault = fault_at(site, kind, size, given)
        tiles[site.tile].array.inject(fault)
        placed.append(_described(tiles, site.tile, fault))
    return placed


def asked_for(
    tiles: list[Tile],
    kind: StaticKind,
    row: int | None,
    column: int | None,
    parity: int | None,
    offset_column: int | None,
    device: str,
    weight_slice: int,
    copy: int,
) -> list[Site]:
    """Check the arguments of `Accelerator.inject`, and return the sites that they name."""
    lines = (column is not None) + (parity is not None) + (offset_column is not None)
    if lines > 1 or not (lines or kind == "dead_row") or (row is None and kind != "dead_column"):
        raise ValueError(
            "a fault needs a row, and either a column or a parity column or an offset column"
        )
    last = tiles[-1]
    checked_device_name(device)
    if kind not in LINES:
        last.array.mapping.require_device(device)
    columns = last.band.columns.stop
    offset_columns = sorted({int(label) for tile in tiles for label in tile.labels[tile.n :]})
    if offset_column is not None and not offset_columns:
        raise ValueError("only a chip with `crossbar.mapping: offset_column` has an offset column")
    for name, value, count in (
        ("row", row, last.rows.stop),
        ("column", column, columns),
        ("parity", parity, last.band.first_parity + last.band.r - columns),
        ("offset_column", offset_column, len(offset_columns)),
        ("weight_slice", weight_slice, last.weight_slice + 1),
        ("copy", copy, last.copy + 1),
    ):
        if value is not None and whole_number(value, name, 0) >= count:
            raise ValueError(f"{name} must be below {count}, not {value}")
    label = column if parity is None else columns + parity
    if offset_column is not None:
        label = offset_columns[offset_column]
    return list(_sites_at(tiles, row, label, device, weight_slice, copy))


def _measured_sites(tiles: list[Tile], config: ChipFaultConfig) -> Iterator[Site]:
    """Yield the sites of the devices that the measured fault map in `config` marks as faulty.

    The tiles are laid side by side as one large array, and the map is repeated to cover it.
    """
    values, faulty = config.measured_map()
    device = tiles[0].device
    names = tiles[0].array.mapping.device_names
    left = 0
    if faulty.all() and not device.g_min_us / 2 <= np.median(values) <= 1.5 * device.g_max_us:
        advise(
            "Most of the map lies outside the range of the chip's devices. Check "
            "`faults.measured.unit_us`, and that the chip has the measured array's range."
        )
    for index, tile in enumerate(tiles):
        width = len(names) * tile.array.width
        left *= tile.rows == tiles[index - 1].rows
        rows = np.arange(tile.rows.start, tile.rows.stop) % len(values)
        window = np.ix_(rows, np.arange(left, left + width) % values.shape[1])
        conductances = values[window]
        for row, line in np.argwhere(faulty[window]).tolist():
            position, in_cell = divmod(line, len(names))
            yield Site(index, row, position, names[in_cell], float(conductances[row, line]))
        left += width


def _random_sites(
    tiles: list[Tile],
    config: ChipFaultConfig,
    shape: tuple[int, int],
    rng: np.random.Generator,
    taken: list[TakenSites],
) -> list[Site]:
    """Return randomly drawn fault sites, as many as `config.count` or `config.rate` asks for.

    Faults in the data weights are drawn by their place in the weights, and separately from those in
    parity, spares and further copies. So chips with one seed have the same broken weights, whatever
    protects them.
    """
    tops = sorted({tile.rows.start for tile in tiles})
    first_row = tiles[: len(tiles) // len(tops)]
    by_slice = sorted(enumerate(first_row), key=lambda pair: pair[1].weight_slice)
    names = tiles[0].array.mapping.device_names
    data: list[tuple[int, int]] = []
    extra: list[tuple[int, int]] = []
    offset_columns: list[tuple[int, int]] = []
    for across, tile in by_slice:
        for position in range(1 if config.kind == "dead_row" else tile.array.width):
            group = data if position < tile.k else extra
            if position == tile.n and tile.has_offset_column:
                group = offset_columns
            (extra if tile.copy else group).append((across, position))
    data += offset_columns  # A chip with no protection has them too.
    rows = tops if config.kind == "dead_column" else range(shape[0])
    per_column = len(rows) * (1 if config.kind in LINES else len(names))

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
    columns = data + extra

    def site_of(number: int) -> Site:
        across, position = columns[number // per_column]
        in_cell, place = divmod(number % per_column, len(rows))
        down = bisect.bisect_right(tops, rows[place]) - 1
        index = down * len(first_row) + across
        physical = tiles[index].array.routing.first_column(position)
        return _site(tiles, index, rows[place] - tops[down], physical, names[in_cell])

    def is_broken(number: int) -> bool:
        site = site_of(number)
        return taken[site.tile].has(config.kind, site.row, site.position, site.device)

    drawn = [*sites[0].tolist(), *(sizes[0] + sites[1]).tolist()]
    if any(taken):
        drawn = working_sites(config, drawn, sum(sizes), is_broken, data_rng)
    if len(drawn) < (config.count or 0):
        advise("Fewer places still worked than `faults.count` asks for, so all of them broke.")
    return list(map(site_of, drawn))
