"""The report on a `throughput` campaign."""

from collections.abc import Iterator, Sequence

from sim.advice import Changes, suggest
from sim.experiments.chips import setup_story
from sim.experiments.chips.price_story import (
    TO_SAVE_ENERGY,
    PriceColumns,
    circuit_note,
    design_notes,
    on_every_preset,
    preset_words,
)
from sim.experiments.chips.settings import CODE_ALONE, PRICES
from sim.experiments.throughput.settings import ThroughputSettings
from sim.report import plots, wording
from sim.report.content import Plot, Story, Table
from sim.report.numbers import number, percent
from sim.report.page import ROWS_ON_A_SCREEN
from sim.report.sentences import Sentence
from sim.report.sweep_view import Result, grouped, is_brief, main_key, merged, qualified

PointResult = Result[ThroughputSettings]
_STAGES = {"dac": "DAC", "hold": "sample-and-hold", "adc": "ADC"}
_MOST_TRACES = 3
_OPENING = (
    "A code adds parity columns to an analog array, and a digital decoder that locates a faulty "
    "output from them. Both take time and energy. Here a chip's reads were timed in simulation, "
    "stage by stage, beside those of the chip that would be built with no code."
)


def headline(results: Sequence[PointResult]) -> list[str]:
    """Return the names of the columns of results.csv to show in the summary table."""
    return [
        "reads_per_us",
        "bare_reads_per_us",
        "latency_p99_ns",
        "energy_pj",
        *PRICES,
        "bottleneck",
    ]


def report(results: Sequence[PointResult]) -> Story:
    """Build the report: protection's cost in throughput and energy, and the bottleneck stage."""
    story = Story([_verdict(results)], merged(results, _limits), opening=_OPENING)
    story.setup = setup_story.setup(results)
    story.conditions = setup_story.conditions(results)
    story.tables.append(_table(results))
    story.tables += on_every_preset([(_label(result), result.row) for result in results])
    if len(results) > 1:
        story.plots.append(_rates(results))
    step = max(1, (len(results) - 1) // (_MOST_TRACES - 1))
    story.plots += map(_trace, results[::step][:_MOST_TRACES])
    return story


def _label(result: PointResult) -> str:
    return _setting(result) or result.config.protection.name


def _setting(result: PointResult) -> str:
    """What sets a point apart, in words. A swept number of faults is given with their kind."""
    faults = result.config.faults
    if result.swept.keys() == {"faults.count"} and result.swept["faults.count"]:
        return setup_story.fault_words([faults])
    return result.label()


def _verdict(results: Sequence[PointResult]) -> str:
    """The cost in throughput at the points where it is least and most."""

    def cost(result: PointResult) -> str:
        return percent(max(0, round(result.row["throughput_cost"], 4)))

    least, *_, most = sorted([*results, results[0]], key=lambda r: r.row["throughput_cost"])
    is_code = all(result.config.protection == CODE_ALONE for result in results)
    payer = "The code" if is_code else "Protection"
    whole = f"of the throughput {preset_words(result.row for result in results)}".strip()
    if len(results) == 1:
        stage = _stage(least.row["bottleneck"])
        return f"{payer} costs {cost(least)} {whole}. The busiest stage is the {stage}."
    if cost(least) == cost(most):
        return f"{payer} costs {cost(least)} {whole}, at every point."
    if not (is_brief(_setting(least)) and is_brief(_setting(most))):
        return f"{payer} costs {cost(least)} to {cost(most)} {whole}."
    first = qualified(_setting(least), f"{payer} costs {cost(least)} {whole}.")
    second = f"It costs {cost(most)}." if _setting(most) else f"Otherwise it costs {cost(most)}."
    return f"{first} {qualified(_setting(most), second)}"


def _stage(name: str) -> str:
    return _STAGES.get(name, name)


def _table(results: Sequence[PointResult]) -> Table:
    """Each point's speed, its busiest stage and its price."""
    price = PriceColumns([result.row for result in results])
    speeds = ("reads_per_us", "latency_p99_ns")
    cells = [["point", *map(wording.column_heading, speeds), "busiest stage", *price.headings]]
    for result in results:
        row = result.row
        figures = (number(row[name], 3) for name in speeds)
        cells.append([_label(result), *figures, _stage(row["bottleneck"]), *price.cells(row)])
    fits = len(results) <= ROWS_ON_A_SCREEN
    return Table(price.caption, cells, leads=fits, groups=price.groups(cells[0]))


def _limits(result: PointResult) -> Iterator[Sentence | str]:
    row = result.row
    pipeline = result.config.pipeline
    if pipeline.decoder == "circuit":
        yield f"All times are simulated, with a running circuit's cycles. {circuit_note(pipeline)}"
    else:
        yield (
            "All times are simulated, and the decoder is charged all its operations for every "
            "word, at an assumed price."
        )
        if result.config.spec.has_a_circuit:
            changes: Changes = {"pipeline.decoder": "circuit"}
            if not result.config.crossbar.adc_bits:
                changes["crossbar.adc_bits"] = 8
            settings = " and ".join("{}" for _ in changes)
            yield suggest(f"For the price of a real design, set {settings}.", changes)
    yield from design_notes(result)
    clock = pipeline.analog(result.config.crossbar).clock_ghz
    if (reached := row.get("decoder_clock_ghz", clock)) < clock:
        yield f"The circuit cannot meet the chip's {clock:g} GHz, and runs at {reached:.2g} GHz."
    if pipeline.arrivals.rate_per_us and row[f"utilisation_{row['bottleneck']}"] > 0.99:
        yield (
            "Reads come as fast as the chip can take them, or faster, so latency grows with the "
            "run's length."
        )
    if (
        not pipeline.arrivals.rate_per_us
        and row.get("capacity_per_us", 1e9) < 0.99 * row["reads_per_us"]
    ):
        yield (
            "The table's reads per µs are those between the pauses for calibration and repair. Its "
            "cost in throughput counts the pauses too."
        )
    if pipeline.arrivals.rate_per_us and "capacity_per_us" not in row:
        yield "Release 0.1.0 measured the cost in throughput at these arrivals, not at capacity."
    elif pipeline.arrivals.rate_per_us:
        yield Sentence(
            "The cost in throughput is that at capacity: {capacity_per_us:.3g} reads per µs, "
            "against {bare_capacity_per_us:.3g} with no code.",
            row,
        )
    if row.get("tiles", 0) > row.get("bare_tiles", 0):
        yield Sentence(
            "The code takes {tiles:,} tiles in place of {bare_tiles:,}. To fit the parity into the "
            "same tiles, raise `crossbar.columns`.",
            row,
        )
    if row["throughput_cost"] > 0.1 and row["bottleneck"] in ("correction", "decoder", "syndrome"):
        stage = "correction" if row["bottleneck"] == "correction" else "decoder"
        if stage == "decoder" and row.get("design") in ("wired", "shared"):
            stage = "search"
        yield f"A digital stage holds the chip back. Try more `pipeline.{stage}_lanes`."
    if (row["energy_cost"] or 0) > 0.5 and pipeline.decoder == "circuit":
        if row.get("design") == "multiplying" and result.config.code.family != "weight2":
            yield suggest(
                "{} gives the same verdicts for much less energy.", {"pipeline.wired": True}
            )
        elif not result.config.crossbar.parity_read_back:
            yield TO_SAVE_ENERGY


def _rates(results: Sequence[PointResult]) -> Plot:
    figure, (rates, latencies) = plots.new_figure(panels=2, height=3.4)
    key = main_key(results)
    x = plots.XAxis(latencies, results, key)
    groups = list(zip(grouped(results, key).items(), plots.PALETTE, strict=False))
    for axes, name in ((rates, "reads_per_us"), (latencies, "latency_p99_ns")):
        bare = [plots.Series(g, f"bare_{name}", "no code", plots.GREY, "_") for (_, g), _ in groups]
        coded = [plots.Series(g, name, title or "with the code", c) for (title, g), c in groups]
        x.draw(axes, bare + coded)
    rates.set_ylabel("reads per µs")
    latencies.set_ylabel("latency (ns)")
    for axes in (rates, latencies):
        plots.scale_y(axes)
    return plots.finished(
        "throughput",
        "Simulated throughput, and the 99th percentile of the latency, with and without the code.",
        figure,
    )


def _trace(result: PointResult) -> Plot:
    figure, (axes,) = plots.new_figure(result.label(), height=1.9)
    trace = result.tally.facts["trace"]
    for level, spans in enumerate(trace.values()):
        for read, (start, length) in enumerate(spans):
            if length:
                colour = plots.PALETTE[read % 4]
                # The outline keeps a stage of one cycle visible.
                axes.barh(level, length, 0.6, start, color=colour, edgecolor=colour, linewidth=0.5)
    labels = [f"{_stage(name)}  {result.row[f'utilisation_{name}']:.0%}" for name in trace]
    axes.set_yticks(range(len(trace)), labels)
    axes.set(xlabel="simulated time (ns)", ylim=(len(trace) - 0.5, -0.5))
    axes.grid(axis="y", visible=False)
    caption = (
        "The first reads through the stages; a read keeps its colour. The percentages are each "
        "stage's utilisation over the whole run."
    )
    return Plot("pipeline", caption, figure)
