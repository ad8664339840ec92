"""Report the price of protection: in words, in columns of a table, and its caveats."""

from collections.abc import Iterable, Sequence
from typing import Any

from sim.advice import suggest
from sim.experiments.chips.price_columns import on_preset
from sim.experiments.chips.settings import PRICES
from sim.pipeline import PipelineConfig
from sim.pipeline.presets import PRESETS
from sim.report.content import Row, Table
from sim.report.numbers import change, listed, more_or_less
from sim.report.sentences import Sentence
from sim.report.sweep_view import Result

PRICE_HEADINGS = ["energy", "throughput", "area"]
_MOST_ON_PRESETS = 8
# The core that was really built, whose price stands beside that on a preset which was not.
_BUILT_CORE = "hermes"
_ON_PRESETS = (
    "The same protection on each preset{}. The bare array has only its converters, which is "
    "the hardest case. The others are whole cores, rebuilt at the size of this run's tiles. A "
    "smaller tile is dearer for each weight, which makes protection look cheaper."
)
# PUMA's 0.33 mW for 2 kB of SRAM at 32 nm.
_LEAKAGE_MW_PER_BIT = 0.33 / 16_384
TO_SAVE_ENERGY = suggest(
    "To save energy, set {} and {}.",
    {"crossbar.parity_read_back": 64, "calibration.baseline": False},
)
_EARLIER_PRICE = (
    "The price is that of an earlier release, which counted the host's tables as area and gave "
    "the link to it no time. Run the campaign again for today's."
)


class PriceColumns:
    """The columns of a table that give the price of some rows of results.

    They give it on the rows' own preset, and also on a built core unless that preset is one.
    """

    def __init__(self, rows: Sequence[Row]) -> None:
        are_built = all(PRESETS[row["preset"]].is_built for row in rows if "preset" in row)
        self._adds_a_core = not are_built and all(
            on_preset(PRICES[0], _BUILT_CORE) in row for row in rows
        )
        places = [preset_words(rows)]
        presets = {row["preset"] for row in rows if row.get("preset")}
        own = f", on the preset `{min(presets)}`" if len(presets) == 1 else ""
        self.caption = f"Costs are relative to the unprotected chip{own}."
        if self._adds_a_core:
            core = PRESETS[_BUILT_CORE].title
            places.append(f"on {core}")
            self.caption += f" {core} is a whole core that was built."
        self.headings = PRICE_HEADINGS * len(places)
        self._groups = [place for place in places for _ in PRICE_HEADINGS]

    def groups(self, headings: Sequence[str]) -> list[str]:
        """The `groups` of a table with these `headings`, of which the last are the price's."""
        return [""] * (len(headings) - len(self._groups)) + self._groups

    def cells(self, row: Row) -> list[str]:
        on_the_core = price_cells(prices_on(row, _BUILT_CORE)) if self._adds_a_core else []
        return price_cells(row) + on_the_core


def preset_words(rows: Iterable[Row]) -> str:
    """The words that name the preset of these rows' price, such as "on HERMES", or "" if none."""
    titles = {PRESETS[row["preset"]].title for row in rows if row.get("preset")}
    return "on each point's preset" if len(titles) > 1 else "".join(f"on {it}" for it in titles)


def price_words(row: Row) -> str:
    """Describe a row's energy, throughput and area costs as a phrase, or "" if it has none.

    >>> price_words({"energy_cost": 3.19, "area_cost": 0.05, "preset": "hermes"})
    '319% more energy and 5.0% more area on HERMES (`hermes`)'
    """
    changes = zip(PRICE_HEADINGS, _changes(row), strict=True)
    parts = [more_or_less(share, noun) for noun, share in changes if share is not None]
    return f"{listed(parts)}{on_its_preset(row)}" if parts else ""


def on_its_preset(row: Row) -> str:
    """The words that name the preset of a row's price, with a space before them."""
    name = row.get("preset")
    return f" on {PRESETS[name].title} (`{name}`)" if name else ""


def price_cells(row: Row) -> list[str]:
    """Format a row's relative changes in energy, throughput and area as three table cells."""
    return list(map(change, _changes(row)))


def _changes(row: Row) -> list[float | None]:
    energy, slower, area = (row.get(name) for name in PRICES)
    return [energy, slower and -slower, area]


def three_copies_cost(row: Row) -> float | None:
    """Estimate the extra energy of triple redundancy, as a fraction of the unprotected chip's.

    The three copies of the array share their DACs. Return None if the energy is unknown.
    """
    bare = row.get("bare_energy_pj")
    return 2 * (1 - row["energy_dac_pj"] / bare) if bare else None


def notes(result: Result[Any]) -> list[Sentence | str]:
    """Caveats on what a point's price assumes."""
    pipeline = result.config.pipeline
    if result.row.get("energy_cost") is None or not result.config.protection:
        return []
    sentences: list[Sentence | str] = [
        Sentence(
            "The price is an estimate, in which programming, calibration and diagnosis are spread "
            "over {reads:,.0f} reads (`pipeline.spread_over_reads`).",
            {"reads": pipeline.spread_over_reads},
            is_general=True,
        )
    ]
    if pipeline.decoder == "circuit":
        sentences.append(Sentence.general(circuit_note(pipeline)))
    elif result.config.spec.has_code:
        sentences.append(
            "The decoder is charged for a count of its operations, and not for a circuit."
        )
    return sentences


def design_notes(result: Result[Any]) -> list[Sentence | str]:
    """Caveats on a point's price that hold in every experiment: its figures and its memories."""
    row = result.row
    if "energy_cost" not in row or not result.config.protection:
        return []
    if row.get("host_bits") is None:
        return [_EARLIER_PRICE]
    sentences: list[Sentence | str] = []
    if own := result.config.pipeline.own_figures:
        keys = listed(f"`{key}`" for key in own)
        sentences.append(
            f"Only the preset that you chose takes your {keys}, so its price is not on the same "
            "footing as the others'."
        )
    if "most_corrected_cells" in row and not result.config.crossbar.correction_table:
        sentences.append(
            Sentence(
                "The table of corrections was sized after the faults were known, which no real "
                "chip can be. In the fullest tile it holds {cells:,.0f} of the cells and "
                "{columns:,.0f} of the columns. `crossbar.correction_table` fixes its capacity.",
                {kind: row[f"most_corrected_{kind}"] for kind in ("cells", "columns")},
                is_general=True,
            )
        )
    if (bits := row["stored_bits"] - row["host_bits"]) >= 1:
        sentences.append(
            Sentence(
                "The price leaves out the memories' leakage. At 32 nm the protection's would leak "
                "about {microwatts:,.0f} µW, or as many pJ a read at a million reads a second.",
                {"microwatts": 1e3 * bits * _LEAKAGE_MW_PER_BIT},
                is_general=True,
            )
        )
    return sentences


def on_every_preset(rows: Sequence[tuple[str, Row]], title: str = "") -> list[Table]:
    """A table of each labelled row's price on every preset, or none if the rows lack those prices.

    `title` says which of the campaign's settings the rows are for.
    """
    priced = [entry for entry in rows if on_preset(PRICES[0], next(iter(PRESETS))) in entry[1]]
    if not priced:
        return []
    cells = [["protection", "cost", *(preset.title for preset in PRESETS.values())]]
    for label, row in priced[:_MOST_ON_PRESETS]:
        by_preset = [price_cells(prices_on(row, preset)) for preset in PRESETS]
        for place, heading in enumerate(PRICE_HEADINGS):
            cells.append(["" if place else label, heading, *(there[place] for there in by_preset)])
    caption = _ON_PRESETS.format(f", with {title}" if title else "")
    if title or len(priced) > _MOST_ON_PRESETS:
        caption += " results.csv has these prices for every point."
    return [Table(caption, cells, keys=2)]


def prices_on(row: Row, preset: str) -> Row:
    """A row's energy, throughput and area costs on a preset. They are None in an older run."""
    return {name: row.get(on_preset(name, preset)) for name in PRICES}


def circuit_note(pipeline: PipelineConfig) -> str:
    """A sentence on where a decoder circuit's clock, area and energy come from."""
    source = "come from a model that was fitted to circuits in a 180 nm cell library"
    if pipeline.measured:
        source = "are those of `pipeline.measured` for that design, and else a fitted model's"
    return (
        f"A circuit's clock, area and energy {source}. They are scaled to {pipeline.node_nm} nm, "
        "and are from before layout."
    )
