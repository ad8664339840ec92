"""The tables that compare protections: what each achieves, its price, and its other costs."""

from collections.abc import Callable, Mapping, Sequence

from sim.experiments.chips.comparison import Comparison, Entry
from sim.experiments.chips.price_story import PriceColumns
from sim.experiments.chips.silent_ranking import flags_many, has_silent_errors, rate_words
from sim.report.content import Row, Table
from sim.report.numbers import WithInterval, change, number, percent
from sim.report.page import ROWS_ON_A_SCREEN

_COST_HEADINGS = [
    "stored (bits)",
    "on the host (bits)",
    "extra columns",
    "digital share",
    "reads spent",
    "dearest part",
]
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


def results_table(
    compared: Sequence[Comparison],
    heading: str,
    formatted: Callable[[float], str],
    further: Columns | None = None,
    note: str = "",
) -> Table:
    """The table that stands beside a verdict: what each protection achieves, and at what price.

    `heading` names the compared quantity, such as the error, and `formatted` formats its values.
    The `further` columns follow it, and `note` opens the caption.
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
    """The table of each protection's other costs, with the arguments of `results_table`.

    `bests` may give each comparison's best protection, to add a column of differences from it.
    """
    has_rivals = bool(bests) and any(len(comparison.entries) > 2 for comparison in compared)
    keys = _key_headings(compared)
    cells = [[*keys, *["against the best"] * has_rivals, *_COST_HEADINGS]]
    for index, comparison in enumerate(compared):
        for entry in comparison.entries:
            gap = [_gap(comparison, entry, bests[index], formatted)] if has_rivals else []
            cells.append([*_key_cells(comparison, entry, keys), *gap, *_cost_cells(entry.row)])
    return Table(_OTHER_COSTS + _PAIRED.format(heading) * has_rivals, cells, keys=len(keys))


def _key_headings(compared: Sequence[Comparison]) -> list[str]:
    return ["setting", "protection"] if len(compared) > 1 else ["protection"]


def _key_cells(comparison: Comparison, entry: Entry, headings: Sequence[str]) -> list[str]:
    setting = comparison.name if entry is comparison.entries[0] else ""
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
