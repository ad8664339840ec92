"""The subcommands and their flags. NumPy and numba load only inside them, so `--help` is quick."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from sim.campaign.process import start_command
from sim.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML file.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="The output folder. [default: results/ and the config's name]"
    ),
]
OutFolder = Annotated[Path, typer.Option(metavar="DIR", help="The output folder.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set a dotted key. May be repeated."),
]
WorkerCount = Annotated[
    int | None, typer.Option(metavar="N", help="Local worker processes. [default: one per core]")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this dask scheduler instead.")
]
RunNumber = Annotated[
    int | None, typer.Option("--run", metavar="N", help="An earlier run in the folder, from 1.")
]
Source = Annotated[
    str,
    typer.Argument(metavar="FAMILY|FILE", help="A family, module:Name, or a file that holds H."),
]
Length = Annotated[int | None, typer.Option(help="The length. [default: 129, if it can vary]")]
DataColumns = Annotated[int | None, typer.Option(help="The number of data columns.")]
Redundancy = Annotated[int | None, typer.Option(help="The redundancy, where it can be chosen.")]
CodeKeys = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Another key of `code`, such as holds=G."),
]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"crossbar-ecc {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Simulate analog crossbars protected by analog error-correcting codes."""


@contextmanager
def _messages() -> Iterator[None]:
    """Print warnings and errors. Bad input exits with status 2, and an interrupt with 130."""
    from sim.errors import InputError, gathered_advice

    try:
        with gathered_advice() as advice:
            yield
        for message in sorted(advice):
            print(f"warning: {message}", file=sys.stderr)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(2) from None
    except KeyboardInterrupt as interrupt:
        what_next = str(interrupt) or "Run the same command again to go on."
        print(f"Interrupted. {what_next}", file=sys.stderr)
        raise typer.Exit(130) from None


def _command(function: Callable[..., None]) -> Callable[..., None]:
    """Add a subcommand that runs inside `_messages`."""
    return app.command()(_messages()(function))


def _parse_overrides(overrides: list[str] | None) -> dict[str, Any]:
    from sim.errors import InputError
    from sim.files.yaml import parse

    values = {}
    for override in overrides or ():
        key, equals, text = override.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set takes KEY=VALUE, such as budget.trials=1e6, not {override!r}")
        values[key.strip()] = text if key == "title" else parse(text, f"--set {key}")
    return values


def _code_keys(overrides: list[str] | None, **flags: Any) -> dict[str, Any]:
    from sim.errors import InputError

    given = {k: v for k, v in flags.items() if v is not None}
    others = _parse_overrides(overrides)
    for name in sorted(key for key in given if others.get(key, given[key]) != given[key]):
        raise InputError(f"--{name} and --set {name} disagree")
    return given | others


@_command
def demo(out: OutFolder = Path("results/demo")) -> None:
    """Run the quick start: fault injection, a sweep of Δ/δ, decoder latency, and more."""
    from sim.cli.campaign_commands import run_demo

    run_demo(out)


@_command
def paper(out: OutFolder = Path("results/paper")) -> None:
    """Check Song and Cai's Table 1 and theorems against exact values, on one page."""
    from sim.cli.campaign_commands import show_paper

    if not show_paper(out):
        raise typer.Exit(1)


@_command
def run(
    config: Config,
    out: Out = None,
    overrides: Overrides = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a campaign, or go on with one."""
    from sim.cli.campaign_commands import run_config

    folder = out or Path("results", config.stem)
    run_config(config, folder, _parse_overrides(overrides), workers, scheduler)


@_command
def recommend(
    config: Config,
    out: Out = None,
    overrides: Overrides = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the protection that suits your matrix or model, hardware and faults."""
    from sim.cli.campaign_commands import recommend_protection

    folder = out or Path("results", config.stem)
    recommend_protection(config, folder, _parse_overrides(overrides), workers, scheduler)


@_command
def report(folder: Folder, number: RunNumber = None) -> None:
    """Redraw results.csv and the report from a folder's store."""
    from sim.cli.campaign_commands import redraw

    redraw(folder, number)


@_command
def compare(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR DIR...", help="The output folders of the runs.")
    ],
    out: OutFolder = Path("results/compared"),
) -> None:
    """Put stored runs on one page, and pool those that differ only in their seed."""
    from sim.cli.campaign_commands import compare_runs

    compare_runs(folders, out)


@_command
def replay(
    folder: Folder,
    failure: Annotated[
        int | None, typer.Argument(metavar="[NUMBER]", help="From the list.")
    ] = None,
    number: RunNumber = None,
) -> None:
    """List a run's recorded failures, or show one again."""
    from sim.cli.campaign_commands import show_failures

    show_failures(folder, failure, number)


@_command
def example(name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None) -> None:
    """List the shipped configs, or print one."""
    from sim.config import examples

    if name:
        sys.stdout.buffer.write(examples.example(name).read_bytes())
        return
    for stem, path in examples.shipped().items():
        print(f"{stem:23}{examples.summary(path)}")


@_command
def code(
    source: Source,
    n: Length = None,
    k: DataColumns = None,
    r: Redundancy = None,
    overrides: CodeKeys = None,
    heights: Annotated[bool, typer.Option("--heights", help="Add the height profile.")] = False,
) -> None:
    """Print a code's figures: its exact heights, and what each decoder guarantees."""
    from sim.cli.coding_commands import describe_code

    describe_code(source, _code_keys(overrides, n=n, k=k, r=r), heights)


@_command
def circuit(
    source: Annotated[
        str,
        typer.Argument(
            metavar="FAMILY|FILE|CONFIG",
            help="A family, module:Name, a file that holds H, or a YAML config for its own chip.",
        ),
    ],
    out: OutFolder,
    name: Annotated[str, typer.Option(help="The name of the Verilog module.")] = "decoder",
    design: Annotated[
        str | None,
        typer.Option(
            metavar="multiplying|wired|shared",
            help="D₁ on every word, by multipliers or with H wired in; or a checker in each tile "
            "and a D₁ that they share. [default: shared for the screened and detection codes, "
            "and else multiplying]",
        ),
    ] = None,
    n: Length = None,
    k: DataColumns = None,
    r: Redundancy = None,
    bits: Annotated[
        int | None, typer.Option(help="Bits of each entry of H. [default: as few as cost little]")
    ] = None,
    word_bits: Annotated[int, typer.Option(min=2, max=32, help="Bits of each ADC code.")] = 8,
    delta: Annotated[float, typer.Option(help="The noise bound δ, in ADC steps.")] = 0.5,
    false_alarm: Annotated[
        float | None,
        typer.Option(
            min=1e-15,
            max=0.5,
            help="Set θ for this rate, under noise uniform in ±δ, and prove nothing.",
        ),
    ] = None,
    proven: Annotated[
        bool, typer.Option("--proven", help="Keep the proven θ, even if no outlier can reach it.")
    ] = False,
    lanes: Annotated[int, typer.Option(min=1, help="Samples taken in each cycle.")] = 16,
    search_lanes: Annotated[
        int, typer.Option(min=1, help="Columns tried in each cycle of a wired or shared search.")
    ] = 1,
    tiles: Annotated[int, typer.Option(min=1, max=1024, help="Tiles in the shared design.")] = 1,
    words: Annotated[int, typer.Option(min=1, max=10**6, help="Words in the test bench.")] = 10_000,
    liberty: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A cell library, in which to measure area, clock and energy."
        ),
    ] = None,
    node_nm: Annotated[
        int | None, typer.Option(help="The library's process node, for scaling its figures.")
    ] = None,
    synthesis: Annotated[bool, typer.Option(help="Whether to run Yosys.")] = True,
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Another key of `code`, or any of a config."
        ),
    ] = None,
) -> None:
    """Write a decoder as Verilog, with a test bench, and print its cycles, size and energy."""
    from sim.circuit.shape import Shape
    from sim.cli import circuit_command, circuit_request
    from sim.errors import InputError

    shape = Shape(design, word_bits, delta, false_alarm, proven, lanes, search_lanes, tiles)
    name = circuit_request.checked_name(name)
    sizes = {"n": n, "k": k, "r": r, "bits": bits}
    output = circuit_command.Output(out, name, words, synthesis, liberty, node_nm)
    library = circuit_command.checked_library(output)
    if Path(source).suffix.lower() not in (".yaml", ".yml"):
        requests = [circuit_request.of_code(source, _code_keys(overrides, **sizes), shape)]
    elif shape != Shape() or any(size is not None for size in sizes.values()):
        raise InputError(
            "a config says which circuit its chip has. Change that with --set, such as "
            "--set pipeline.decoder_lanes=4 or --set code.family=screened"
        )
    else:
        requests = circuit_request.of_config(Path(source), _parse_overrides(overrides))
    circuit_command.write_circuits(requests, output, library)


@_command
def bench(
    source: Source = "construction1",
    n: Annotated[
        list[str] | None,
        typer.Option(metavar="N,...", help="The lengths. [default: 9,33,129,513,2049]"),
    ] = None,
    r: Redundancy = None,
    decoder: Annotated[
        str, typer.Option(metavar="KIND", help="A decoder, or module:Name.")
    ] = "auto",
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A key under `code.` or `decoder.`. May be repeated."
        ),
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the table.")] = None,
) -> None:
    """Time a decoder on this machine. This is the short form of the `latency` experiment."""
    from sim.cli.bench_command import measure_latency

    given = {"decoder.kind": decoder} | ({} if r is None else {"code.r": r})
    measure_latency(source, n, given | _parse_overrides(overrides), csv)


@app.command()
def schema(
    markdown: Annotated[bool, typer.Option("--markdown", help="As the config reference.")] = False,
) -> None:
    """Print the JSON Schema of a config, for editors."""
    import json

    from sim.cli.schema import json_schema, reference

    print(reference() if markdown else json.dumps(json_schema(), indent=2) + "\n", end="")


def main() -> None:
    """Run the `crossbar-ecc` command."""
    start_command()
    # A batch system ends a job with SIGTERM, which then leaves a partial report as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # Not every console's encoding has Δ and δ.
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="crossbar-ecc")
