"""Sentence templates for reports, so that many points' findings merge into one with ranges."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from string import Formatter
from typing import Any

from sim.advice import Advice
from sim.report.numbers import percent


class Sentence:
    """A report's sentence, kept as a `str.format` template and values so that it can be merged.

    A fraction may use the format spec `percent`.

    `then` is text with no figures that follows the sentence, such as a piece of `Advice`. A
    sentence that `is_general` is about the method, so it need not say which points it comes from.

    >>> few, many = (Sentence("{n:,} {what} failed.", {"n": n, "what": "words"}) for n in (8, 1000))
    >>> as_one([few]), as_one([few, many])
    ('8 words failed.', '8 to 1,000 words failed.')
    """

    def __init__(
        self, template: str, values: Mapping[str, Any], then: str = "", *, is_general: bool = False
    ) -> None:
        self.is_general = is_general
        self.template = template
        self.then = then
        used = {name: values[name] for _, name, _, _ in Formatter().parse(template) if name}
        self.words = {name: value for name, value in used.items() if isinstance(value, str)}
        self.figures = {name: value for name, value in used.items() if name not in self.words}

    @classmethod
    def of(cls, text: Sentence | str) -> Sentence:
        """Wrap a plain string as a `Sentence` with no values; return a `Sentence` as it is."""
        return text if isinstance(text, Sentence) else cls("", {}, then=text)

    @classmethod
    def general(cls, text: str) -> Sentence:
        """Wrap a plain string as a `Sentence` that `is_general`."""
        return cls("", {}, then=text, is_general=True)

    @property
    def pattern(self) -> Hashable:
        """A key that is equal for sentences which differ only in their figures."""
        return self.template, self.then, *self.words.items()


def as_one(alike: Sequence[Sentence]) -> str:
    """Merge sentences that differ only in their numbers into one string, with ranges "a to b"."""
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
