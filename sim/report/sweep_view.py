"""Group a campaign's finished points into curves, label them, and merge their sentences."""

import itertools
import re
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

_MOST_WORDS_IN_A_VERDICT = 9


@dataclass(frozen=True)
class Result[Config]:
    """One point: its settings, its swept values, its tally and its row of results.csv."""

    config: Config
    swept: dict[str, Any]
    tally: Tally
    row: Row

    def value(self, key: str) -> Any:
        """This point's value of a swept `key`, which is its default if only other points set it."""
        return self.swept[key] if key in self.swept else own_value(self.config, key)

    def phrase(self, key: str) -> str:
        """Describe this point's value of the swept `key` in words, as in "an ADC of 8 bits"."""
        return wording.phrase(type(self.config), key, self.swept[key])

    def label(self, *without: str | None) -> str:
        """Describe this point's swept values in words, leaving out the keys in `without`."""
        return listed(self.phrase(key) for key in self.swept if key not in without)

    def about(self, sentence: str, *without: str | None) -> str:
        """Return the sentence prefixed with "With <this point's swept values>,"."""
        return qualified(self.label(*without), sentence)


def own_value(config: Any, key: str) -> Any:
    """The value of the dotted `key` in a point's settings, or None if that is not a scalar."""
    value = config
    for name in wording.in_full(key).split("."):
        value = getattr(value, name, None)
    return value if isinstance(value, str | float | int) else None


def is_brief(label: str) -> bool:
    """Whether a setting's words are few enough to stand in a verdict."""
    return len(label.split()) <= _MOST_WORDS_IN_A_VERDICT


def qualified(label: str, sentence: str) -> str:
    """Return the sentence as "With <label>, ...", or with no such prefix if `label` is empty."""
    if label == wording.NO_FAULTS:
        return opened_with("On a healthy chip", sentence)
    return opened_with(f"With {label}", sentence) if label else sentence


def opened_with(opening: str, sentence: str) -> str:
    """Return the sentence with an opening phrase and a comma before it."""
    if isinstance(sentence, Advice):
        passage, *rest = sentence.passages
        return Advice(passage._replace(text=opened_with(opening, passage.text)), *rest)
    is_ordinary = re.match("[A-Z][a-z ]", sentence)  # Others are symbols, such as D₁ or ADC.
    first = sentence[0].lower() if is_ordinary else sentence[0]
    return f"{opening}, {first}{sentence[1:]}"


def varied(results: Sequence[Result[Any]], *omitted: str) -> str:
    """Return the sentence " Varied: a and b." that names the swept settings, or "" if none.

    Keys that equal or lie under a dotted key in `omitted` are left out.
    """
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
    """Choose the swept key for a plot's x axis, or return None if nothing is swept.

    Among the keys that vary, a `preferred` one wins, then a numeric one, then the one with most
    values.
    """

    def merit(key: str) -> tuple[bool, bool, bool, int]:
        values = [result.swept.get(key) for result in results]
        distinct = len({exact(value) for value in values})
        return distinct > 1, key in preferred, is_numeric(values), distinct

    return max(results[0].swept, key=merit, default=None)


def grouped[Config](
    results: Sequence[Result[Config]], *without: str | None
) -> dict[str, list[Result[Config]]]:
    """Group the results that differ only in the swept keys named in `without`.

    If that is a plot's x axis, each group is one curve. Return a dict of the groups, keyed by their
    other swept values in words.
    """
    keys = results[0].swept if results else {}
    tied = [key for key in keys for other in without if _go_together(results, key, other)]
    groups = defaultdict(list)
    for result in results:
        groups[result.label(*without, *tied)].append(result)
    return dict(groups)


def _go_together(results: Sequence[Result[Any]], first: str, second: str | None) -> bool:
    """Return whether two numeric swept keys vary one-to-one, so that they form a single axis."""
    pairs = [(result.swept.get(first), result.swept.get(second or "")) for result in results]
    if not is_numeric(itertools.chain(*pairs)):
        return False
    return 1 < len({*pairs}) == len({a for a, _ in pairs}) == len({b for _, b in pairs})


def by_leaves[Config](results: Sequence[Result[Config]]) -> list[Result[Config]]:
    """Return the results, with each swept config section replaced by the numbers that vary in it.

    A sweep over `faults` sections that differ only in `rate` thus becomes one over `faults.rate`.
    Sections that differ in anything but numbers are left as they are.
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
    """Collect `sentences(result)` for all results, merging sentences that differ only in numbers.

    A merged sentence gives each number as a range, and says which points it applies to. The
    general ones come last.
    """
    alike: dict[Hashable, list[Sentence]] = defaultdict(list)
    points: dict[Hashable, list[Result[Config]]] = defaultdict(list)
    for result in results:
        for sentence in map(Sentence.of, sentences(result)):
            alike[sentence.pattern].append(sentence)
            points[sentence.pattern].append(result)
    return [
        qualified("" if same[0].is_general else _place(points[pattern], results), as_one(same))
        for pattern, same in sorted(alike.items(), key=lambda item: item[1][0].is_general)
    ]


def _place(some: Sequence[Result[Any]], every: Sequence[Result[Any]]) -> str:
    """Describe which settings set the points `some` apart from `every`; "" if they are all."""
    if len(some) == len(every):
        return ""
    shared = {k: v for k, v in some[0].swept.items() if all(r.swept.get(k) == v for r in some)}
    if sum(all(r.swept.get(k) == v for k, v in shared.items()) for r in every) == len(some):
        return replace(some[0], swept=shared).label()
    if len(some) <= 2:
        return ", or with ".join(result.label() for result in some)
    return f"{len(some):,} of the {len(every):,} settings (such as {some[0].label()})"
