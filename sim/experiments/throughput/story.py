"""The report on a `throughput` campaign."""

from collections.abc import Iterator, Sequence

from sim.advice import Changes, suggest
from sim.experiments.chips import setup_story
from sim.experiments.chips.price_story import (
    TO_SAVE_ENERGY,
    circuit_note,
    design_notes,
    on_every_preset,
    on_its_preset,
)
from sim.experiments.chips.settings import CODE_ALONE, PRICES
from sim.experiments.throughput.settings import ThroughputSettings
from sim.report import plots
from sim.report.content import Plot, Story
from sim.report.numbers import listed, more_or_less, percent
from sim.report.sentences import Sentence
from sim.report.sweep_view import Result, grouped, main_key, merged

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
    story = Story(
        [_finding(result) for result in results], merged(results, _limits), opening=_OPENING
    )
    story.setup = setup_story.setup(results)
    story.conditions = setup_story.conditions(results)
    story.tables += on_every_preset(
        [(result.label() or result.config.protection.name, result.row) for result in results]
    )
    if len(results) > 1:
        story.plots.append(_rates(results))
    step = max(1, (len(results) - 1) // (_MOST_TRACES - 1))
    story.plots += map(_trace, results[::step][:_MOST_TRACES])
    return story


def _finding(result: PointResult) -> str:
    row = result.row
    others = []
    if row["energy_cost"] is not None:
        others.append(
            f"{percent(row['energy_cost'])} more energy ({row['energy_pj']:.0f} pJ a read)"
        )
    if row.get("area_cost") is not None:
        others.append(more_or_less(row["area_cost"], "area"))
    payer = "The code costs"
    if result.config.repair:
        payer = "Protection, with its repairs, costs"
    elif result.config.protection and result.config.protection != CODE_ALONE:
        payer = f"Protection by {result.config.protection.name} costs"
    cost = percent(max(0, round(row["throughput_cost"], 4)))
    most = ""
    if result.config.pipeline.arrivals.rate_per_us:
        if "capacity_per_us" in row:
            most = "at most "
        else:  # Release 0.1.0 kept no capacity.
            payer = f"At these arrivals, {payer.lower()}"
    rates = [
        row.get(f"{chip}capacity_per_us", row[f"{chip}reads_per_us"]) for chip in ("", "bare_")
    ]
    lost = f"{cost} of the throughput ({most}{rates[0]:.3g} reads per µs against {rates[1]:.3g})"
    text = f"{payer} {listed([lost, *others])}{on_its_preset(row)}."
    text += f" The busiest stage is the {_STAGES.get(row['bottleneck'], row['bottleneck'])}"
    if (tiles := row.get("tiles", 0)) > (bare := row.get("bare_tiles", 0)):
        change = "doubled the tiles" if tiles == 2 * bare else "took more tiles"
        text += f", and the code {change}, from {bare:,} to {tiles:,}, to make room for its parity"
    return result.about(f"{text}.")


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
    if row.get("tiles", 0) > row.get("bare_tiles", 0):
        yield "To fit the parity into the same tiles, raise `crossbar.columns`."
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
    labels = [
        f"{_STAGES.get(name, name)}  {result.row[f'utilisation_{name}']:.0%}" for name in trace
    ]
    axes.set_yticks(range(len(trace)), labels)
    axes.set(xlabel="simulated time (ns)", ylim=(len(trace) - 0.5, -0.5))
    axes.grid(axis="y", visible=False)
    caption = (
        "The first reads through the stages; a read keeps its colour. The percentages are each "
        "stage's utilisation over the whole run."
    )
    return Plot("pipeline", caption, figure)
