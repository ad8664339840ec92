"""The report on a `throughput` campaign."""

from collections.abc import Sequence

from sim.experiments.throughput.settings import ThroughputSettings
from sim.report import plots
from sim.report.content import Plot, Story
from sim.report.numbers import percent
from sim.report.sweep_view import Result, grouped, main_key

Point = Result[ThroughputSettings]
_STAGES = {"dac": "DAC", "hold": "sample-and-hold", "adc": "ADC"}
_MOST_TRACES = 3


def headline(results: Sequence[Point]) -> list[str]:
    return ["reads_per_us", "bare_reads_per_us", "latency_p99_ns", "energy_pj", "bottleneck"]


def tell(results: Sequence[Point]) -> Story:
    story = Story([_finding(result) for result in results])
    story.limits.append(
        "All times are simulated. No figure is published for such a decoder in silicon, so its "
        "time and energy are assumptions, from its operation count, lanes and clock."
    )
    if any(result.row["energy_pj"] is None for result in results):
        story.limits.append("The preset has no energy figures: set dac_pj, cell_pj and adc_pj.")
    for result in results:
        rate = result.config.pipeline.arrivals.rate_per_us
        if rate and result.row[f"utilisation_{result.row['bottleneck']}"] > 0.99:
            overload = "Reads come as fast as the chip can take them, or faster"
            story.limits.append(
                result.about(f"{overload}, so latency grows with the run's length.")
            )
    if len(results) > 1:
        story.plots.append(_rates(results))
    step = max(1, (len(results) - 1) // (_MOST_TRACES - 1))
    story.plots += map(_trace, results[::step][:_MOST_TRACES])
    return story


def _finding(result: Point) -> str:
    row = result.row
    energy = ""
    if row["energy_cost"] is not None:
        energy = (
            f" and {percent(row['energy_cost'])} more energy ({row['energy_pj']:.0f} pJ a read)"
        )
    is_code_alone = result.config.protection in ("code", "none") and not result.config.repair
    payer = "The code costs" if is_code_alone else "Protection, with its repairs, costs"
    cost = percent(max(0, round(row["throughput_cost"], 4)))
    return result.about(
        f"{payer} {cost} of the throughput ({row['reads_per_us']:.3g} reads per µs against "
        f"{row['bare_reads_per_us']:.3g}){energy}. The busiest stage is the "
        f"{_STAGES.get(row['bottleneck'], row['bottleneck'])}."
    )


def _rates(results: Sequence[Point]) -> Plot:
    figure, (rates, latencies) = plots.new_figure(panels=2, height=5.6)
    key = main_key(results)
    x = plots.XAxis(latencies, results, key)
    groups = list(zip(grouped(results, key).items(), plots.PALETTE, strict=False))
    for axes, name in ((rates, "reads_per_us"), (latencies, "latency_p99_ns")):
        bare = [plots.Series(g, f"bare_{name}", "no code", plots.GREY, "_") for (_, g), _ in groups]
        coded = [plots.Series(g, name, title or "with the code", c) for (title, g), c in groups]
        x.draw(axes, bare + coded)
    rates.set_ylabel("reads per µs")
    latencies.set_ylabel("99th percentile latency (ns)")
    for axes in (rates, latencies):
        plots.scale_y(axes)
    plots.add_legend(figure)
    return Plot(
        "throughput", "Simulated throughput and latency, with and without the code.", figure
    )


def _trace(result: Point) -> Plot:
    figure, (axes,) = plots.new_figure(result.label(), height=3.2)
    trace = result.tally.facts["trace"]
    for level, spans in enumerate(trace.values()):
        for read, (start, length) in enumerate(spans):
            if length:
                colour = plots.PALETTE[read % 4]
                # The outline keeps a stage of one cycle visible.
                axes.barh(level, length, 0.6, start, color=colour, edgecolor=colour, linewidth=0.8)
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
