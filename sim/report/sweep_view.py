"""A campaign's finished points, arranged for plotting."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from sim.campaign.tally import Tally
from sim.report import wording
from sim.report.content import Row
from sim.report.numbers import exact

Config = TypeVar("Config", covariant=True)
_NUMBER = re.compile(r"((?<![\w.`-])-?\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[-+]?\d+)?%?)")


@dataclass(frozen=True)
class Result(Generic[Config]):
    """One point: its settings, its swept values, its tally and its row of results.csv."""

    config: Config
    swept: dict[str, Any]
    tally: Tally
    row: Row

    def label(self, *without: str | None) -> str:
        shown = (item for item in self.swept.items() if item[0] not in without)
        phrases = list(dict.fromkeys(itertools.starmap(wording.phrase, shown)))
        return " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))

    def about(self, sentence: str, *without: str | None) -> str:
        """The sentence, with this point's swept values in front."""
        return qualified(self.label(*without), sentence)


def qualified(label: str, sentence: str) -> str:
    is_ordinary = sentence[0].isascii() and not sentence[1].isupper()
    first = sentence[0].lower() if is_ordinary else sentence[0]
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
    keys = results[0].swept if results else {}
    tied = [key for key in keys for other in without if _go_together(results, key, other)]
    groups = defaultdict(list)
    for result in results:
        groups[result.label(*without, *tied)].append(result)
    return dict(groups)


def _go_together(results: Sequence[Result[Any]], first: str, second: str | None) -> bool:
    """Whether two numbers always change together, and so make one curve."""
    pairs = [(result.swept.get(first), result.swept.get(second or "")) for result in results]
    if not is_numeric(itertools.chain(*pairs)):
        return False
    return 1 < len({*pairs}) == len({a for a, _ in pairs}) == len({b for _, b in pairs})


def by_leaves(results: Sequence[Result[Config]]) -> list[Result[Config]]:
    """A swept section whose values differ only in numbers counts as a sweep of those numbers."""

    def leaves(key: str, value: Any) -> dict[str, Any]:
        if isinstance(value, list) and len(value) == 1 and isinstance(value[0], dict):
            value = value[0]
        if not (value and isinstance(value, dict | list)):
            return {key: value}
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {k: v for name, item in items for k, v in leaves(f"{key}.{name}", item).items()}

    swept = [dict(result.swept) for result in results]
    for key in {key for own in swept for key in own}:
        every = [leaves(key, own.get(key)) for own in swept]
        if all(each.keys() == every[0].keys() for each in every):
            varying = [k for k in every[0] if any(each[k] != every[0][k] for each in every)]
            if varying and is_numeric(each[k] for each in every for k in varying):
                for index, each in enumerate(every):
                    swept[index] = {
                        name: value
                        for old, item in swept[index].items()
                        for name, value in (
                            [(k, each[k]) for k in varying] if old == key else [(old, item)]
                        )
                    }
    return [replace(result, swept=own) for result, own in zip(results, swept, strict=True)]


def merged(
    results: Sequence[Result[Config]], sentences: Callable[[Result[Config]], Iterable[str]]
) -> list[str]:
    """Each point's sentences. Those that differ only by numbers become one, with their ranges."""
    alike: dict[tuple[str, ...], list[tuple[Result[Config], list[str]]]] = defaultdict(list)
    for result in results:
        for parts in map(_NUMBER.split, sentences(result)):
            alike[tuple(parts[::2])].append((result, parts[1::2]))
    told = []
    for words, cases in alike.items():
        ranges = map(_range, zip(*(numbers for _, numbers in cases), strict=True))
        sentence = "".join(itertools.chain(*itertools.zip_longest(words, ranges, fillvalue="")))
        told.append(qualified(_place([result for result, _ in cases], results), sentence))
    return told


def _range(numbers: Iterable[str]) -> str:
    ordered = sorted(numbers, key=lambda text: float(text.replace(",", "").rstrip("%")))
    return " to ".join(dict.fromkeys([ordered[0], ordered[-1]]))


def _place(some: Sequence[Result[Any]], every: Sequence[Result[Any]]) -> str:
    """What marks out some of the points."""
    if len(some) == len(every):
        return ""
    shared = {k: v for k, v in some[0].swept.items() if all(r.swept.get(k) == v for r in some)}
    if sum(all(r.swept.get(k) == v for k, v in shared.items()) for r in every) == len(some):
        return replace(some[0], swept=shared).label()
    if len(some) <= 2:
        return ", or with ".join(result.label() for result in some)
    return f"{len(some):,} of the {len(every):,} settings (such as {some[0].label()})"
