"""Find the name that a misspelt word was meant to be, if any is near enough."""

import re
from collections.abc import Iterable

# For each edit distance, the length from which a name with so many typos is still recognisable.
_FEWEST_LETTERS = {0: 1, 1: 3, 2: 7, 3: 10}
# The time of a comparison grows with the length, and a stray value can be a whole file.
_LONGEST = 200
# Between the words of a name: a mark, or the capital of camel case.
_WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z])(?=[A-Z])")


def meant(word: str, names: Iterable[str]) -> str | None:
    """The name that `word` misspells, or else shortens, extends or reorders.

    >>> [meant(word, ["columns", "ageing"]) for word in ("colunms", "cols", "aging", "mapping")]
    ['columns', 'columns', 'ageing', None]
    """
    word = word[:_LONGEST]
    typed = "".join(_words(word))
    ranked = []
    for name in names:
        right = "".join(_words(name))
        slips = _edit_distance(typed, right)
        if _is_misspelt(typed, right, slips):
            ranked.append((0, slips, _edit_distance(word, name), name))
        elif _share_a_stem(typed, right) or _share_their_words(word, name):
            ranked.append((1, slips, 0, name))
    return min(ranked, key=lambda entry: entry[:3])[3] if ranked else None


def _words(name: str) -> list[str]:
    return [word.lower() for word in _WORD_BREAK.split(name) if word]


def _is_misspelt(typed: str, right: str, slips: int) -> bool:
    if slips not in _FEWEST_LETTERS or max(len(typed), len(right)) < _FEWEST_LETTERS[slips]:
        return False
    # With several slips, an unrelated word is likelier than a wrong first letter.
    return slips <= 1 or typed[:1] == right[:1]


def _share_a_stem(typed: str, right: str) -> bool:
    """As `cols` and `columns` do, `scrubbing` and `scrub`, or `decoding` and `decoder`."""
    stem = max(length for length in range(len(right) + 1) if typed.startswith(right[:length]))
    is_shortened = stem >= max(3, len(typed.removesuffix("s")))
    is_extended = stem == len(right) >= 4
    return is_shortened or is_extended or stem > max(4, 0.6 * min(len(typed), len(right)))


def _share_their_words(word: str, name: str) -> bool:
    """As `weight` and `fc.weight` do, `bits_adc` and `adc_bits`, or `num_rows` and `rows`."""
    typed, right = set(_words(word)), set(_words(name))
    shared = sum(map(len, typed & right))
    is_most_of_typed = right <= typed and 2 * shared > sum(map(len, typed))
    return shared >= 3 and (typed <= right or is_most_of_typed)


def _edit_distance(typed: str, right: str) -> int:
    """The edit distance: how many letters were added, dropped, replaced or transposed."""
    rows = [list(range(len(right) + 1))]
    for i, letter in enumerate(typed, start=1):
        row = [i]
        for j, other in enumerate(right, start=1):
            fewest = min(row[-1] + 1, rows[-1][j] + 1, rows[-1][j - 1] + (letter != other))
            if i > 1 and j > 1 and letter == right[j - 2] and typed[i - 2] == other:
                fewest = min(fewest, rows[-2][j - 2] + 1)
            row.append(fewest)
        rows.append(row)
    return rows[-1][-1]
