"""Turn a family's `n=` or `k=` into a code of exactly that size."""

import itertools
from collections.abc import Callable

from ecc.arrays import Floats, whole_number
from ecc.code import Code, parity_positions
from ecc.rank import independent_rows

LONGEST = 16_385


def requested(name: str, n: int | None, k: int | None) -> tuple[int | None, int | None]:
    """Check that exactly one of n and k is given, and that it is a usable number."""
    if (n is None) == (k is None):
        raise ValueError(f"{name} takes either n, its length, or k, its number of data columns")
    if n is not None:
        return whole_number(n, "n", 2), None
    assert k is not None
    return None, whole_number(k, "k", 1)


def length(name: str, n: int | None, k: int | None, r: int, longest: int = LONGEST) -> int:
    """The length of the code asked for, in a family with redundancy r."""
    n, k = requested(name, n, k)
    size = n or (k or 0) + r
    if size <= r:
        raise ValueError(f"{name} with r = {r} needs n of at least {r + 1}, not {size}")
    if size > longest:
        raise ValueError(f"{name} is limited to n = {longest:,}, not {size:,}")
    return size


def first_columns(name: str, supply: Floats, n: int | None, k: int | None) -> Code:
    """The code of the first columns of `supply`, for families whose rank grows with the length."""
    if n is None:
        assert k is not None
        n = k + 1
        while (needed := k + len(independent_rows(supply[:, :n]))) > n:
            n = needed
    if n > supply.shape[1]:
        raise ValueError(f"this {name} code has at most n = {supply.shape[1]}, not {n}")
    rows = independent_rows(supply[:, :n])
    if len(rows) == n:
        raise ValueError(f"n = {n} is too short for a {name} code: it leaves no room for data")
    return Code(supply[:, :n], parity=parity_positions(rows).tolist(), name=name)


def fixed_size(code: Code, n: int | None, k: int | None) -> Code:
    """`code` itself, or shortened to the n or k that is given."""
    if n is None and k is None:
        return code
    size = length(code.name, n, k, code.r, longest=code.n)
    return code if size == code.n else code.shorten(size - code.r)


def smallest(start: int, fits: Callable[[int], bool]) -> int:
    """The first whole number from `start` that fits."""
    return next(filter(fits, itertools.count(start)))
