"""Report the price of protection: in a sentence, in tables and in plots."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sim.advice import suggest
from sim.experiments.chips.comparison import Comparison, Entry
from sim.experiments.chips.criterion import Criterion
from sim.experiments.chips.price_columns import on_preset
from sim.experiments.chips.settings import PRICES
from sim.experiments.chips.silent_ranking import flags_many, has_silent_errors, rate_words
from sim.pipeline import PipelineConfig
from sim.pipeline.presets import PRESETS
from sim.report import plots
from sim.report.content import Plot, Row, Table
from sim.report.numbers import WithInterval, change, listed, more_or_less, number, percent
from sim.report.page import ROWS_ON_A_SCREEN
from sim.report.sentences import Sentence
from sim.report.sweep_view import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PRICE_HEADINGS = ["energy", "throughput", "area"]
_MOST_MARKS = 6
_COST_HEADINGS = [
    "stored (bits)",
    "on the host (bits)",
    "extra columns",
    "digital share",
    "reads spent",
    "dearest part",
]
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
_SURVIVAL = "A chip survives if its error stays near what it was when new, however large that was."
_SILENT = "Silent errors leave out what noise alone does too rarely for these reads to show."
_OTHER_COSTS = (
    "What else each protection takes, on each chip. The dearest part is given with the energy that "
    "it adds."
)
_PAIRED = (
    " The column against the best is a difference in {}. Brackets hold its 95% interval, which "
    "is wide with few chips."
)
_UNEVEN = (
    "These protections did not all meet the same faults in their weights, as when some of a "
    "`count` fall on parity or on copies. To compare them fairly, give the faults by `rate`."
)
TO_SAVE_ENERGY = suggest(
    "To save energy, set {} and {}.",
    {"crossbar.parity_read_back": 64, "calibration.baseline": False},
)
_EARLIER_PRICE = (
    "The price is that of an earlier release, which counted the host's tables as area and gave "
    "the link to it no time. Run the campaign again for today's."
)
_PART_WORDS = {
    "routing": "routing table",
    "baseline": "baseline",
    "syndrome": "decoder",
    "retry": "retries",
    "decoder": "decoder",
    "correction": "correction",
    "repairs": "digital repairs",
}


#: Further columns of a table of protections: each heading, and the function that gives a cell.
Columns = Mapping[str, Callable[[Entry], str]]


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


def tables(
    compared: Sequence[Comparison],
    heading: str,
    formatted: Callable[[float], str],
    bests: Sequence[Entry] = (),
) -> list[Table]:
    """Return two tables that compare protections: their results and price, and their other costs.

    `heading` names the compared quantity, such as the error, and `formatted` formats its values.
    `bests` may give each comparison's best protection, to add a column of differences from it.
    """
    return [
        results_table(compared, heading, formatted),
        costs_table(compared, heading, formatted, bests),
    ]


def results_table(
    compared: Sequence[Comparison],
    heading: str,
    formatted: Callable[[float], str],
    further: Columns | None = None,
    note: str = "",
) -> Table:
    """The table that stands beside a verdict: what each protection achieves, and at what price.

    The `further` columns follow that of the compared quantity, and `note` opens the caption. The
    other arguments are as for `tables`.
    """
    rows = [entry.row for comparison in compared for entry in comparison.entries[1:]]
    price = PriceColumns(rows)
    columns = {heading: lambda entry: formatted(entry.value), **(further or {})}
    captions = [note, price.caption]
    if any(map(has_silent_errors, rows)):
        columns["silent errors"] = _silent_cell
        captions.append(_SILENT)
        if any(map(flags_many, rows)):
            columns["flagged"] = lambda entry: number(entry.row.get("flagged_reads_rate"), 2)
    if "survived_share" in rows[0]:
        columns["survive"] = _survival_cell
        captions.append(_SURVIVAL)
    if any(comparison.is_uneven for comparison in compared):
        captions.append(_UNEVEN)
    keys = _key_headings(compared)
    cells = [[*keys, *columns, *price.headings]]
    for comparison in compared:
        for entry in comparison.entries:
            costs = price.cells(entry.row) if entry.protection else [""] * len(price.headings)
            figures = (cell(entry) for cell in columns.values())
            cells.append([*_key_cells(comparison, entry, keys), *figures, *costs])
    fits = len(cells[1:]) <= ROWS_ON_A_SCREEN
    return Table(" ".join(filter(None, captions)), cells, fits, len(keys), price.groups(cells[0]))


def costs_table(
    compared: Sequence[Comparison],
    heading: str,
    formatted: Callable[[float], str],
    bests: Sequence[Entry] = (),
) -> Table:
    """The table of each protection's other costs. The arguments are as for `tables`."""
    has_rivals = bool(bests) and any(len(comparison.entries) > 2 for comparison in compared)
    keys = _key_headings(compared)
    cells = [[*keys, *["against the best"] * has_rivals, *_COST_HEADINGS]]
    for index, comparison in enumerate(compared):
        for entry in comparison.entries:
            gap = [_gap(comparison, entry, bests[index], formatted)] if has_rivals else []
            cells.append([*_key_cells(comparison, entry, keys), *gap, *_cost_cells(entry.row)])
    return Table(_OTHER_COSTS + _PAIRED.format(heading) * has_rivals, cells, keys=len(keys))


def _setting(comparison: Comparison) -> str:
    """What sets a comparison apart from the others, which is nothing if it has the base config."""
    return comparison.title or "as given"


def _key_headings(compared: Sequence[Comparison]) -> list[str]:
    return ["setting", "protection"] if len(compared) > 1 else ["protection"]


def _key_cells(comparison: Comparison, entry: Entry, headings: Sequence[str]) -> list[str]:
    setting = _setting(comparison) if entry is comparison.entries[0] else ""
    return [setting, entry.label][-len(headings) :]


def _silent_cell(entry: Entry) -> str:
    return rate_words(entry.row, "silent" if entry.protection else "unprotected_silent")


def _survival_cell(entry: Entry) -> str:
    return percent(
        entry.row["survived_share" if entry.protection else "unprotected_survived_share"]
    )


def _dearest_part(row: Row) -> str:
    """The digital part of a protection that takes most energy, with the share that it adds."""
    by_part = {part: row.get(f"energy_{part}_pj", 0.0) for part in _PART_WORDS}
    part = max(by_part, key=by_part.__getitem__)
    if not (by_part[part] and row.get("bare_energy_pj")):
        return number(None)
    return f"{_PART_WORDS[part]}, {change(by_part[part] / row['bare_energy_pj'])}"


def _gap(
    comparison: Comparison, entry: Entry, best: Entry, formatted: Callable[[float], str]
) -> str:
    def signed(value: float) -> str:
        return ("−" if value < 0 else "+") + formatted(abs(value))

    value, low, high = comparison.gap(entry, best)
    if entry is best or value is None:
        return ""
    if low is None or high is None:
        return signed(value)
    return WithInterval.of(signed(value), signed(low), signed(high))


def _cost_cells(row: Row) -> list[str]:
    bits, host_bits, reads = (
        number(None if row.get(name) is None else round(row[name]))
        for name in ("stored_bits", "host_bits", "reads_spent")
    )
    return [
        bits,
        host_bits,
        percent(row["extra_columns"]),
        percent(row.get("digital_share") or 0),
        reads,
        _dearest_part(row),
    ]


def against_energy(compared: Sequence[Comparison], criterion: Criterion) -> list[Plot]:
    """Plot each protection's result against its added energy; return [] if energy is unknown."""
    priced = [
        comparison
        for comparison in compared
        if all(entry.row.get("energy_cost") is not None for entry in comparison.entries)
    ]
    if not priced:
        return []
    is_single = len(priced) == 1
    figure, (axes,) = plots.new_figure(priced[0].title if is_single else "")
    labels = dict.fromkeys(e.label for comparison in priced for e in comparison.entries)
    looks = dict(
        zip(labels, [plots.UNPROTECTED, *plots.protection_looks(len(labels) - 1)], strict=True)
    )
    drawn = priced[: len(plots.PALETTE)]
    for comparison, colour in zip(drawn, plots.PALETTE, strict=False):
        for entry in comparison.entries:
            # The marker shows the protection. With several sets of faults, the colour shows those.
            look = looks[entry.label]
            style: dict[str, Any] = look.as_mark | ({} if is_single else {"color": colour})
            x = 100 * entry.row["energy_cost"]
            axes.plot(x, entry.value, markersize=5, clip_on=False, **style)
            if entry.low is not None and entry.high is not None:
                axes.vlines(x, entry.low, entry.high, color=style["color"], linewidth=0.9)
            legend: dict[str, Any] = style | ({} if is_single else {"color": plots.GREY})
            axes.plot([], [], label=plots.plain(entry.label), **legend)
        if not is_single:
            axes.plot([], [], color=colour, linewidth=4, label=plots.plain(_setting(comparison)))
    if criterion.reference_line:
        height, label = criterion.reference_line
        axes.axhline(height, color=plots.BLACK, linestyle=":", linewidth=0.9, label=label)
    axes.set(xlabel="energy added to a read (%)", ylabel=criterion.heading)
    if criterion.from_zero:
        plots.scale_y(axes)
    rows = (entry.row for comparison in drawn for entry in comparison.entries)
    costs = f"what it costs {preset_words(rows)}".strip()
    caption = f"What each protection gives, against {costs}. Whiskers are 95% intervals."
    if len(drawn) < len(priced):
        caption += f" This shows the first {len(drawn)} of the {len(priced)} settings."
    return [plots.finished("price", caption, figure)]


def mark_energy(axes: Axes, x: plots.XAxis, group: Sequence[Result[Any]]) -> None:
    """Write each point's added energy above it, along the top of a plot of errors."""
    priced = sorted((r for r in group if r.row.get("energy_cost") is not None), key=x.place)
    if shown := priced[:: -(-len(priced) // _MOST_MARKS) or 1]:
        labels = [change(result.row["energy_cost"]) for result in shown]
        top = axes.secondary_xaxis("top")
        top.set_xticks(list(map(x.place, shown)), labels, fontsize=7)
        top.set_xticks([], minor=True)
        top.set_xlabel(f"energy added {preset_words(result.row for result in shown)}".strip())


def in_legend(label: str, row: Row) -> str:
    """Return a plot's legend `label` with the protection's added energy appended, if known."""
    cost = row.get("energy_cost")
    return label if cost is None else f"{label}, {change(cost)} energy"
