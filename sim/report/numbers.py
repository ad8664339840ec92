"""Format numbers, intervals and lists for a report."""

import json
import math
from collections.abc import Callable, Iterable
from typing import Any, Self

Row = dict[str, Any]
_NO_CHANGE = 0.0005


class WithInterval(str):
    """A string such as "2 (1 to 3)" that also keeps its value and its interval, for styling."""

    value: str
    interval: str

    @classmethod
    def of(cls, value: str, low: str, high: str) -> Self:
        return cls.with_remark(value, f"{low} to {high}")

    @classmethod
    def with_remark(cls, value: str, remark: str) -> Self:
        """A value with any words on its interval in brackets, as in "0 (below 3)"."""
        interval = f"({remark})"
        text = cls(f"{value} {interval}")
        text.value = value
        text.interval = interval
        return text


def number(value: Any, digits: int = 4) -> str:
    """Any value as text for a reader: a float has a few digits, and None is a dash."""
    if value is None:
        return "–"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and math.isinf(value):
        return "∞"
    if isinstance(value, int) or (isinstance(value, float) and 1e3 <= abs(value) < 1e9):
        return f"{value:,.{1 if abs(value) < 1e4 and round(value, 1) % 1 else 0}f}"
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    if isinstance(value, dict):
        return ", ".join(f"{key} {exact(item)}" for key, item in value.items()) or "defaults"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def exact(value: Any) -> str:
    """Format a value as text, giving a float up to 7 digits so that swept values stay distinct."""
    return f"{value:.7g}" if isinstance(value, float) else number(value)


def percent(share: float) -> str:
    """A share as a percentage, which is never rounded to 0% or to 100%."""
    if 0 < share < 1e-5:
        return "below 0.001%"
    if 0 < share < 0.001:
        return f"{100 * share:.2g}%"
    return "over 99.9%" if 0.999 < share < 1 else f"{100 * share:.1f}%"


def change(share: float | None) -> str:
    """A rise or a fall as a percentage with its sign, to a tenth of a point while it is small.

    >>> change(5.518), change(-0.0081), change(2e-6), change(None)
    ('+552%', '−0.8%', '0%', '–')
    """
    if share is None:
        return number(None)
    return "0%" if abs(share) < _NO_CHANGE else ("+" if share > 0 else "−") + _size(share)


def more_or_less(share: float, noun: str) -> str:
    """A rise or a fall in words, such as "31% more energy"."""
    if abs(share) < _NO_CHANGE:
        return f"the same {noun}"
    return f"{_size(share)} {'more' if share > 0 else 'less'} {noun}"


def _size(share: float) -> str:
    return f"{abs(share):,.{1 if abs(share) < 0.0995 else 0}%}"


def with_interval(row: Row, name: str, suffix: str = "") -> str:
    """Format `row[name + suffix]` with its confidence interval, as in "2 (1 to 3)".

    The interval's limits are in the columns `<name>_low` and `<name>_high`.
    """
    value = row.get(name + suffix)
    low = row.get(f"{name}_low")
    high = row.get(f"{name}_high")
    if value == 0 and high and not (low or 0) < 0:
        return f"below {high:.2g}"
    if value is None or low is None:
        return number(value)
    digits = 4 if high and high - low < 0.02 * abs(value) else 3
    top = "unknown" if high is None else number(high, digits)
    return WithInterval.of(number(value, digits), number(low, digits), top)


def share_with_interval(row: Row, name: str) -> str:
    """Format `row[name]` and its confidence interval as percentages."""
    value, low, high = (row.get(name + end) for end in ("", "_low", "_high"))
    if value is None or low is None or high is None:
        return number(None) if value is None else percent(value)
    return WithInterval.of(percent(value), percent(low), percent(high))


def is_below(row: Row, first: str, second: str, factor: float = 1.0) -> bool:
    """Return whether the column `first` is significantly below `factor` times the column `second`.

    It is if the upper confidence limit of `first` is below `factor` times the lower limit of
    `second`.
    """
    high = row.get(f"{first}_high")
    low = row.get(f"{second}_low")
    return high is not None and low is not None and bool(high < factor * low)


def counted(count: int, noun: str) -> str:
    """A count with its noun, in the singular or the plural.

    >>> counted(1, "cell"), counted(2000, "cell")
    ('1 cell', '2,000 cells')
    """
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def span(values: Iterable[Any], formatted: Callable[[Any], str] = exact) -> str:
    """The range of some numbers as text, or one number if they are all equal.

    >>> span([8, 4, 6]), span([4, 4])
    ('4 to 8', '4')
    """
    every = sorted(values)
    return " to ".join(dict.fromkeys(map(formatted, (every[0], every[-1]))))


def listed(items: Iterable[str], last: str = "and", most: int | None = None) -> str:
    """Join the distinct items into a phrase such as "a, b and c", naming at most `most` of them.

    >>> listed("abac"), listed("abcd", "or", most=2)
    ('a, b and c', 'a, b or 2 more')
    """
    words = list(dict.fromkeys(items))
    if most and words[most:]:
        words[most:] = [f"{len(words) - most} more"]
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def sure_change(row: Row, after: str, before: str) -> int:
    """Return 1 or −1 if the column `after` is significantly above or below `before`, else 0.

    The confidence interval of the paired difference decides. If the row has no such interval, the
    two columns' own intervals must not overlap.
    """
    low, high = (row.get(f"{after}_change_{end}") for end in ("low", "high"))
    if low is None or high is None:
        return is_below(row, before, after) - is_below(row, after, before)
    return int(low > 0) - int(high < 0)
