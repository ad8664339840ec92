"""Sentences that keep their figures as numbers, so that those of many points can become one."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from string import Formatter
from typing import Any

from sim.advice import Advice
from sim.report.numbers import percent


class Sentence:
    """A template for `str.format`, and its values. A share may take the format `percent`.

    `then` is text with no figures that follows the sentence, such as a piece of `Advice`.

    >>> few, many = (Sentence("{n:,} {what} failed.", {"n": n, "what": "words"}) for n in (8, 1000))
    >>> as_one([few]), as_one([few, many])
    ('8 words failed.', '8 to 1,000 words failed.')
    """

    def __init__(self, template: str, values: Mapping[str, Any], then: str = "") -> None:
        self.template = template
        self.then = then
        used = {name: values[name] for _, name, _, _ in Formatter().parse(template) if name}
        self.words = {name: value for name, value in used.items() if isinstance(value, str)}
        self.figures = {name: value for name, value in used.items() if name not in self.words}

    @classmethod
    def of(cls, text: Sentence | str) -> Sentence:
        """The text as a `Sentence`. Plain text has no figures, whatever digits it holds."""
        return text if isinstance(text, Sentence) else cls("", {}, then=text)

    @property
    def pattern(self) -> Hashable:
        """A key that is equal for sentences which differ only in their figures."""
        return self.template, self.then, *self.words.items()


def as_one(alike: Sequence[Sentence]) -> str:
    """Print sentences of one pattern as a single one, with the range of each figure."""
    first = alike[0]
    ranges = {
        name: _Range([sentence.figures[name] for sentence in alike]) for name in first.figures
    }
    return Advice(first.template.format(**first.words, **ranges), first.then)


@dataclass(frozen=True)
class _Range:
    values: list[float]

    def __format__(self, spec: str) -> str:
        ends = min(self.values), max(self.values)
        low, high = (percent(end) if spec == "percent" else format(end, spec) for end in ends)
        return low if low == high else f"{low} to {high}"
