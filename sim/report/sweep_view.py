"""Group a campaign's finished points into curves, label them, and merge their sentences."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sim.advice import Advice
from sim.campaign.tally import Tally
from sim.report import wording
from sim.report.content import Row
from sim.report.numbers import exact, listed
from sim.report.sentences import Sentence, as_one


@dataclass(frozen=True)
class Result[Config]:
    """One point: its settings, its swept values, its tally and its row of results.csv."""

    config: Config
    swept: dict[str, Any]
    tally: Tally
    row: Row

    def phrase(self, key: str) -> str:
        """One swept value, as it follows "with" in a sentence."""
        return wording.phrase(type(self.config), key, self.swept[key])

    def label(self, *without: str | None) -> str:
        """The swept values in words, except those of the keys `without`."""
        return listed(self.phrase(key) for key in self.swept if key not in without)

    def about(self, sentence: str, *without: str | None) -> str:
        """The sentence, with this point's swept values in front."""
        return qualified(self.label(*without), sentence)


def qualified(label: str, sentence: str) -> str:
    """The sentence, opened by "With" and the label if there is one."""
    if isinstance(sentence, Advice):
        opening, *rest = sentence.passages
        return Advice(opening._replace(text=qualified(label, opening.text)), *rest)
    is_ordinary = sentence[0].isascii() and not sentence[1].isupper()
    first = sentence[0].lower() if is_ordinary else sentence[0]
    return f"With {label}, {first}{sentence[1:]}" if label else sentence


def varied(results: Sequence[Result[Any]], *omitted: str) -> str:
    """A sentence, with a space in front, that names the swept keys not under `omitted`."""
    keys = dict.fromkeys(key for result in results for key in result.swept)
    labels = [
        wording.setting_name(type(results[0].config), key)
        for key in keys
        if not any(f"{key}.".startswith(f"{prefix}.") for prefix in omitted)
        and len({exact(result.swept.get(key)) for result in results}) > 1
    ]
    return f" Varied: {listed(labels, most=4)}." if labels else ""


def is_numeric(values: Iterable[Any]) -> bool:
    """Whether all the values are numbers. True and false are not."""
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def main_key(results: Sequence[Result[Any]], preferred: Sequence[str] = ()) -> str | None:
    """The swept key to draw along x: a preferred one, else the numeric one with the most values."""

    def merit(key: str) -> tuple[bool, bool, bool, int]:
        values = [result.swept.get(key) for result in results]
        distinct = len({exact(value) for value in values})
        return distinct > 1, key in preferred, is_numeric(values), distinct

    return max(results[0].swept, key=merit, default=None)


def grouped[Config](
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


def by_leaves[Config](results: Sequence[Result[Config]]) -> list[Result[Config]]:
    """The points, with each swept section replaced by its numeric keys that vary, if only those do.

    A sweep over `faults` sections that differ only in `rate` is then drawn along `faults.rate`.
    """

    def leaves(key: str, value: Any) -> dict[str, Any]:
        if isinstance(value, list) and len(value) == 1 and isinstance(value[0], dict):
            value = value[0]
        if not (value and isinstance(value, dict | list)):
            return {key: value}
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {k: v for name, item in items for k, v in leaves(f"{key}.{name}", item).items()}

    opened: dict[str, list[str]] = {}
    for key in {key for result in results for key in result.swept}:
        every = [leaves(key, result.swept.get(key)) for result in results]
        if all(flat.keys() == every[0].keys() for flat in every):
            varying = [k for k in every[0] if any(flat[k] != every[0][k] for flat in every)]
            if varying and is_numeric(flat[k] for flat in every for k in varying):
                opened[key] = varying

    def swept(result: Result[Config]) -> dict[str, Any]:
        return {
            name: leaves(key, value)[name] if key in opened else value
            for key, value in result.swept.items()
            for name in opened.get(key, [key])
        }

    return [replace(result, swept=swept(result)) for result in results]


def merged[Config](
    results: Sequence[Result[Config]],
    sentences: Callable[[Result[Config]], Iterable[Sentence | str]],
) -> list[str]:
    """Each point's sentences. Those that differ only in figures become one, with their ranges."""
    alike: dict[Hashable, list[Sentence]] = defaultdict(list)
    points: dict[Hashable, list[Result[Config]]] = defaultdict(list)
    for result in results:
        for sentence in map(Sentence.of, sentences(result)):
            alike[sentence.pattern].append(sentence)
            points[sentence.pattern].append(result)
    return [
        qualified(_place(points[pattern], results), as_one(alike[pattern])) for pattern in alike
    ]


def _place(some: Sequence[Result[Any]], every: Sequence[Result[Any]]) -> str:
    """A label that singles out `some` of the points. It is empty if they are all of them."""
    if len(some) == len(every):
        return ""
    shared = {k: v for k, v in some[0].swept.items() if all(r.swept.get(k) == v for r in some)}
    if sum(all(r.swept.get(k) == v for k, v in shared.items()) for r in every) == len(some):
        return replace(some[0], swept=shared).label()
    if len(some) <= 2:
        return ", or with ".join(result.label() for result in some)
    return f"{len(some):,} of the {len(every):,} settings (such as {some[0].label()})"
