"""The `bench` command, which runs points of the `latency` experiment and stores nothing."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sim.campaign.workers import one_thread
from sim.cli.coding_commands import Choice, chosen
from sim.cli.terminal import print_prose, print_table
from sim.config import load_campaign
from sim.errors import InputError
from sim.experiments import Experiment
from sim.plugins import short_name
from sim.report.content import Row
from sim.report.output import write_csv

_LENGTHS = (9, 33, 129, 513, 2049)
#: Each figure's column in a CSV file, and its heading.
_FIGURES = {
    "one_word_median_ns": "call from Python, median",
    "one_word_p99_ns": "call, 99th percentile",
    "batch_word_ns": "compiled loop",
    "batch_outlier_word_ns": "loop, an outlier in every word",
}


def measure_latency(
    source: str, lengths: list[str] | None, options: dict[str, Any], csv: Path | None
) -> None:
    """Time a decoder at several lengths, and print the table."""
    choice = chosen(source, options)
    pairs = _points(choice, _parsed_lengths(lengths or []))
    with one_thread():
        rows = [_timed(*pair) for pair in pairs]
    rows = [{"code": short_name(choice.code.family)} | row for row in rows]
    first = rows[0]
    print(f"{first['decoder']} on {first['code']}, in float64 on one thread of {first['cpu']}.")
    print("Times are in ns for one word. Unless stated, 1% of the words have an outlier.")
    cells = [[str(row["n"]), *(f"{row[key]:,.0f}" for key in _FIGURES)] for row in rows]
    print_table([["n", *_FIGURES.values()], *cells])
    print_prose("For sweeps, plots and NumPy's times, start from: crossbar-ecc example latency")
    if csv:
        write_csv(csv, rows)


def _parsed_lengths(texts: list[str]) -> list[int]:
    given = [part.strip() for text in texts for part in text.split(",")]
    if not all(map(str.isdecimal, given)):
        raise InputError(f"--n takes lengths, such as 33,129, not {','.join(given)!r}")
    return list(map(int, given))


def _points(choice: Choice, lengths: list[int]) -> list[list[Experiment]]:
    """Return two `latency` points for each code length: outliers in 1% of words, and in all."""
    if lengths and choice.code.changed("n", "k"):
        raise InputError("give the length with --n or with --set, not both")
    is_open = choice.code.any_size and not choice.code.changed("n", "k")
    usual: Sequence[int | None] = _LENGTHS if is_open else [None]
    config = choice.model_dump(mode="json", exclude_defaults=True)
    config |= {"experiment": "latency", "sweep": {"words.outliers": [0.01, 1.0]}}
    pairs = []
    failures = []
    for n in lengths or usual:
        try:
            campaign = load_campaign(config, {} if n is None else {"code.n": n})
            pairs.append([point for _, point in campaign.points])
        except InputError as error:  # A family need not have every one of the default lengths.
            failures.append(error)
    if failures and (lengths or not pairs):
        raise failures[0]
    return pairs


def _timed(few: Experiment, every: Experiment) -> Row:
    usual, worst = (point.row(point.run(0, 1)) for point in (few, every))
    figures = usual["median_ns"], usual["p99_ns"], usual["compiled_ns"], worst["compiled_ns"]
    row = {"decoder": usual["decoder_class"], "n": usual["n"]}
    return row | dict(zip(_FIGURES, figures, strict=True)) | {"cpu": usual["cpu"]}
