"""A model's metric in a report: its name and format, and what the intervals show of its loss."""

from collections.abc import Iterator
from typing import Any

from sim.experiments.network import metrics
from sim.report.content import Row
from sim.report.numbers import number, percent, share_with_interval, sure_change
from sim.report.sentences import Sentence
from sim.report.sweep_view import Result

_NOTICEABLE_LOSS = 0.005
_WORDS = {
    "agreement": "agreement with the float model",
    metrics.COSINE: "cosine similarity to the float model",
}


def column_of(result: Result[Any]) -> str:
    """The name of a point's metric in the columns of results.csv."""
    return metrics.column_name(result.config.metric)


def in_words(name: str) -> str:
    return _WORDS.get(name, name)


def formatted(value: float, name: str) -> str:
    return percent(value) if name in metrics.COUNTED else number(value)


def loss(result: Result[Any]) -> float:
    """Return how much faults worsen the model's metric, compared with a healthy chip.

    It is the absolute drop for accuracy or agreement, and the relative change for other metrics.
    """
    name = column_of(result)
    healthy, faulty = (float(result.row[f"{stage}_{name}"]) for stage in ("healthy", "faulty"))
    if name in metrics.COUNTED:
        return healthy - faulty
    return faulty / healthy - 1 if name == metrics.PERPLEXITY else abs(faulty / (healthy or 1) - 1)


def is_spoilt(row: Row, name: str) -> bool:
    """Return whether even a fault-free chip scores over twice as badly as the float model."""
    best, low, high = (
        row[key] for key in (f"float_{name}", f"healthy_{name}_low", f"healthy_{name}_high")
    )
    if name == metrics.PERPLEXITY:
        return bool(low and low > 2 * best)
    return name in metrics.COUNTED and high is not None and high < best / 2


def is_surely_harmed(row: Row, name: str) -> bool:
    return bool(sure_change(row, f"healthy_{name}", f"faulty_{name}"))


def is_surely_harmless(row: Row, name: str) -> bool:
    ends = (row[f"faulty_{name}_{end}"] for end in ("low", "high"))
    healthy = row[f"healthy_{name}"]
    return all(
        end is not None and abs(end - healthy) < _NOTICEABLE_LOSS * abs(healthy) for end in ends
    )


def won_back_cell(row: Row, column: str) -> str:
    """The share of the faults' harm that a protection undoes, or a dash if it may be any."""
    low = row.get(f"{column}_low")
    is_known = low is not None and (low > 0 or row[f"{column}_high"] < 1)
    return share_with_interval(row, column) if is_known else number(None)


def training_notes(row: Row, name: str) -> Iterator[Sentence]:
    """Yield a sentence on a trained model's metric in floats and on its cost, if it was trained."""
    if f"trained_float_{name}" in row:
        yield Sentence(
            "Training took {work:.2g} multiply-adds, once for all chips, which the price leaves "
            "out. The trained model's {name} in floats is {in_floats}.",
            {
                "work": row["training_multiply_adds"],
                "name": name,
                "in_floats": formatted(row[f"trained_float_{name}"], name),
            },
            is_general=True,
        )
