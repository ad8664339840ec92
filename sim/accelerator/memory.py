"""Count the bits of digital memory that a chip's fault protection needs, item by item.

One rule says where an item is kept. What an ordinary read needs is on the chip. What only the
arithmetic of maintenance needs is on the **host**, the computer that loads the weights.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sim.accelerator.settings.correction_table import CorrectionTable
from sim.accelerator.settings.sections import HardwareConfig
from sim.accelerator.settings.spec import ChipSpec
from sim.accelerator.tile.offset_column import takes_any_code
from sim.accelerator.tile.tile import Tile

# The thresholds of a decoder, and the terms of the variance that they are scaled by.
_DECODER_CONSTANTS = 4
# The least room for cells in a table of corrections whose capacity the user has not set.
_FEWEST_CELLS = 16
Items = Iterator[tuple[str, int]]


class Widths(NamedTuple):
    """The assumed bit widths of a weight in the digital copy, and of any other stored number."""

    weight: int = 8
    number: int = 16

    def on(self, hardware: HardwareConfig) -> Widths:
        """Return the bit widths on `hardware`, where a sliced weight takes its bits plus a sign."""
        slices = hardware.weight_slices
        return self._replace(weight=slices.bits + 1) if slices else self


class Design(NamedTuple):
    """What a chip is built to do, which decides the tables that every one of its tiles has."""

    widths: Widths
    #: What diagnoses check the outputs against: "syndromes", "weights" or both.
    references: Collection[str]
    table: CorrectionTable
    #: Whether it reads single rows, to scan them or to verify a write.
    tests_rows: bool
    #: Whether a circuit on the chip does the scans' arithmetic, in place of the host.
    scans_on_chip: bool
    #: Whether the host keeps the weights after the first programming.
    host_keeps_weights: bool

    @classmethod
    def of(
        cls,
        tiles: Sequence[Tile],
        spec: ChipSpec,
        references: Collection[str],
        widths: Widths,
        *,
        scans_on_chip: bool = False,
    ) -> Design:
        """The design of the chip that has these `tiles` and was made from `spec`."""
        hardware = spec.crossbar
        tests_rows = bool(spec.scrub) or any(tile.records.is_in_use for tile in tiles)
        can_correct = tests_rows or bool(references) or hardware.programming != "plain"
        table = hardware.correction_table or _table_in_hindsight(tiles, can_correct=can_correct)
        # Replacing a line takes its weights, as does verifying a write.
        replaces_lines = hardware.spares or table.columns or any(t.corrections.rows for t in tiles)
        keeps_weights = tests_rows or "weights" in references or (references and replaces_lines)
        return cls(widths, references, table, tests_rows, scans_on_chip, bool(keeps_weights))

    @property
    def has_table(self) -> bool:
        """Whether the tiles have room for any digital correction."""
        return bool(self.table.cells or self.table.columns)


class Memory(NamedTuple):
    """The bits that one tile's protection stores, by item."""

    on_chip: Counter[str]
    on_host: Counter[str]

    def total(self) -> int:
        return self.on_chip.total() + self.on_host.total()


def of_tile(tile: Tile, design: Design) -> Memory:
    """The bits that one tile stores for reads, scrubbing and diagnosis."""
    on_chip = Counter(dict(_for_reads(tile, design)))
    for_upkeep = Counter(dict(_for_repairs(tile, design)))
    if design.tests_rows:
        for_upkeep.update(dict(_for_scrubbing(tile, design.widths)))
    if design.references:
        for_upkeep.update(dict(_for_diagnosis(tile, design.references, design.widths)))
    if design.scans_on_chip:
        on_chip["syndromes"] = for_upkeep.pop("syndromes", 0)
    return Memory(+on_chip, +for_upkeep)


def most_corrections(tiles: Sequence[Tile]) -> dict[str, int]:
    """The most cells, and the most columns, that any of the `tiles` has corrected at one time."""
    return {
        "cells": max(tile.corrections.most_cells for tile in tiles),
        "columns": max(len(tile.corrections.recomputed) for tile in tiles),
    }


def correction_bits(tile: Tile, widths: Widths) -> int:
    """The bits of one cell's entry in the table of corrections: its address and its error."""
    return sum(_address_bits(tile)) + widths.number


def _table_in_hindsight(tiles: Sequence[Tile], *, can_correct: bool) -> CorrectionTable:
    """The table that the fullest tile needs, rounded up to powers of two."""
    used = most_corrections(tiles)
    cells, columns = (count and 1 << (count - 1).bit_length() for count in used.values())
    cells = max(cells, _FEWEST_CELLS * can_correct)
    return CorrectionTable.model_construct(cells=cells, columns=columns)


def _address_bits(tile: Tile) -> tuple[int, int]:
    """Return the number of bits in a row address and in a column address of the tile."""
    columns = tile.array.width
    return math.ceil(math.log2(tile.row_count)), math.ceil(math.log2(columns))


def _recomputes_any_column(tile: Tile) -> bool:
    """Whether a read recomputes the column that the decoder names, and so needs all the weights."""
    return tile.locates and tile.decoding.correction == "recompute"


def _for_reads(tile: Tile, design: Design) -> Items:
    """Yield (name, bits) for each item that the tile stores for its ordinary reads."""
    rows = tile.row_count
    table = design.table
    widths = design.widths
    column_bits = _address_bits(tile)[1]
    copied = max(tile.k * _recomputes_any_column(tile), table.columns)
    yield "copy", rows * min(copied, tile.n) * widths.weight
    yield "corrections", min(table.cells, rows * tile.n) * correction_bits(tile, widths)
    yield "replaced columns", column_bits * (tile.hardware.spares + min(table.columns, tile.n))
    yield from _for_routing(tile)
    if not tile.code:
        return
    H = tile.code.H
    r = tile.band.r
    is_whole = bool((np.rint(H) == H).all())
    entry_bits = int(np.abs(H).max()).bit_length() + 1 if is_whole else widths.number
    # Beside H: the whitening matrix, the noise covariance, and the parity columns' gains.
    numbers = 2 * r * r + r + _DECODER_CONSTANTS
    if tile.verifies:  # A limit for each number of checks left, and under a bound each column's δ.
        numbers += r + tile.n * (not tile.decoding.statistical)
    # An offset column that is located is one more column of H.
    n = tile.n + (tile.has_offset_column and takes_any_code(tile.decoding, tile.code))
    numbers += len(H) * (n - tile.n)
    yield "decoder", H.size * entry_bits + numbers * widths.number
    if tile.decoding.kind_for(tile.code) == "pairwise":
        # A test vector for each ordered pair of columns.
        yield "pair table", n * (n - 1) * r * widths.number
    if baseline := tile.calibration.baseline:
        yield "baseline", baseline.offsets.size * widths.number
    # The rows' noises differ by their baseline, their corrections, and perhaps their conductances.
    if _weighs_rows(tile) and (baseline or table.cells or tile.array.read_noise.varies):
        yield "row variances", rows * widths.number


def _weighs_rows(tile: Tile) -> bool:
    """Whether each read's threshold follows from its inputs, row by row."""
    return tile.decoding.statistical and tile.decoding.kind != "integer"


def _for_routing(tile: Tile) -> Items:
    """Yield (name, bits) for the tables that say where the rows and the columns are.

    A shipped placer's tables are built even into a tile in which it moves nothing.
    """
    routing = tile.array.routing
    row_bits, column_bits = _address_bits(tile)
    programming = tile.hardware.programming
    moves_rows = tile.records.routes_rows or programming in ("placed_rows", "placed")
    yield "row order", routing.row_table_bits(row_bits, exchanges_rows=moves_rows)
    if programming == "placed":
        yield "column order", tile.n * (column_bits + 1)
    else:
        yield "column order", routing.column_table_bits(column_bits)


def _for_repairs(tile: Tile, design: Design) -> Items:
    """Yield (name, bits) for what the host stores in order to repair a tile."""
    widths = design.widths
    if design.host_keeps_weights and not _recomputes_any_column(tile):
        yield "copy", tile.row_count * tile.k * widths.weight
    # Each correction's σ, and two status flags: made at programming, and included in the baseline.
    yield "doubts", len(tile.corrections.errors) * (widths.number + 2)
    if tile.calibration.baseline and tile.decoding.statistical and not _weighs_rows(tile):
        # The host needs them to set the fixed threshold anew.
        yield "row variances", tile.row_count * widths.number


def _for_scrubbing(tile: Tile, widths: Widths) -> Items:
    """Yield (name, bits) for each item that is stored for scans and verified repairs."""
    records = tile.records
    rows = tile.row_count
    if records.syndromes is not None:
        # The scans need an H of their own, unless they can use the decoder's.
        checks = 0 if tile.locates else records.syndromes.shape[1] * tile.n
        yield "syndromes", (records.syndromes.size + checks) * widths.number
    yield "line sizes", (rows + tile.n) * widths.number
    yield "known pairs", records.known_pairs * (sum(_address_bits(tile)) + 3 * widths.number)
    # Each row's repairs are counted. Its two times and its writes take two numbers each.
    long_counters = 2 * tile.ages + bool(tile.hardware.endurance)
    yield "row counters", rows * (1 + 2 * long_counters) * widths.number
    if tile.has_ir_drop:  # An offset and a slope for each line.
        yield "wire response", 2 * (rows + tile.n) * widths.number


def _for_diagnosis(tile: Tile, references: Collection[str], widths: Widths) -> Items:
    """Yield (name, bits) for each item that is stored for diagnosis against `references`."""
    rows = tile.row_count
    by_weights = "weights" in references
    yield "sketch", tile.sketch.bits(widths.number)
    yield "expected errors", 3 * tile.n * widths.number
    if by_weights:
        yield "stuck devices", int(tile.known_stuck.sum()) * sum(_address_bits(tile))
    if "syndromes" in references and tile.calibration.baseline:
        yield "covariance", rows * (rows + 1) // 2 * widths.number
    if tile.has_ir_drop:
        # Each cell's sensitivity under IR drop. Comparing with a copy also needs its IR-drop error.
        yield "wires", (2 if by_weights else 1) * rows * tile.n * widths.number
