"""A campaign's finished points, arranged for plotting."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from sim.campaign.tally import Tally
from sim.report.content import Row, exact

Config = TypeVar("Config", covariant=True)


@dataclass(frozen=True)
class Result(Generic[Config]):
    """One point: its settings, its swept values, its tally and its row of results.csv."""

    config: Config
    swept: dict[str, Any]
    tally: Tally
    row: Row

    def label(self, *without: str | None) -> str:
        shown = (item for item in self.swept.items() if item[0] not in without)
        return ", ".join(f"{key} = {exact(value)}" for key, value in shown)

    def about(self, sentence: str, *without: str | None) -> str:
        """The sentence, with this point's swept values in front."""
        return qualified(self.label(*without), sentence)


def qualified(label: str, sentence: str) -> str:
    first = sentence[0].lower() if sentence[0].isascii() else sentence[0]
    return f"With {label}, {first}{sentence[1:]}" if label else sentence


def is_numeric(values: Iterable[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def main_key(results: Sequence[Result[Any]], preferred: Sequence[str] = ()) -> str | None:
    """The swept key to draw along x: a preferred one, else the numeric one with the most values."""

    def merit(key: str) -> tuple[bool, bool, bool, int]:
        values = [result.swept.get(key) for result in results]
        distinct = len({exact(value) for value in values})
        return distinct > 1, key in preferred, is_numeric(values), distinct

    return max(results[0].swept, key=merit, default=None)


def grouped(
    results: Sequence[Result[Config]], *without: str | None
) -> dict[str, list[Result[Config]]]:
    """The points that differ only in the keys `without`, under a label of the other keys."""
    groups = defaultdict(list)
    for result in results:
        groups[result.label(*without)].append(result)
    return dict(groups)
