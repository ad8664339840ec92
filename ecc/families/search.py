"""Codes found by a search for a small Γₘ, at any n, r and m. This project's own.

The search descends from random matrices (see `ecc.descent`), takes the best of those and of the
other families' codes, and refines it. Its effort is a count of operations and not a time, so a busy
machine finds the same code.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np

from ecc.arrays import Floats, whole_number
from ecc.bounds import TooLargeError, gamma_lower_bound
from ecc.code import Code, parity_positions
from ecc.descent import Candidate, Schedule, descend
from ecc.families.checksum import checksum
from ecc.families.construction1 import construction1
from ecc.families.detection import detection
from ecc.families.disjunct import disjunct
from ecc.families.dodecahedral import dodecahedral
from ecc.families.icosahedral import icosahedral
from ecc.families.mds import mds
from ecc.families.packing import packing
from ecc.families.permutation import permutation
from ecc.families.repetition import repetition
from ecc.families.screened import screened
from ecc.families.sizing import length
from ecc.families.spherical import spherical
from ecc.families.weight2 import weight2
from ecc.heights import gamma
from ecc.lewis import lewis_basis
from ecc.rank import independent_rows

# A low power p of the p-norm moves many columns at once, which a random matrix needs. A high power
# refines the few terms that decide Γₘ.
_EXPLORING = Schedule(steps=250, operations=4e10, powers=(1, 60), strides=(0.1, 0.005))
_REFINING = Schedule(steps=300, operations=3e10, powers=(50, 1000), strides=(0.005, 0.0001))
_MOST_STARTS = 6
_MOST_DISJUNCT_WEIGHT = 8
# A descent computes Γₘ dozens of times, so each computation may take at most this many seconds.
_LONGEST_SCAN_S = 2.0
_LONGEST = 1100
# That time is estimated on a random code. A good code takes far longer, since many of its terms are
# near the largest. So n²·r has a limit too, at which a search takes a few minutes.
_MOST_ENTRIES = 800_000


def search_code(
    n: int | None = None, r: int = 3, m: int = 2, seed: int = 0, *, k: int | None = None
) -> Code:
    """A code with a small Γₘ, found by a search that takes from a second to a few minutes.

    The code is never worse than one of another family at the same size, but is not proven to be the
    best. A size that would take longer raises `TooLargeError` at once.

    - `n`, `k`: the length, or the number of data columns. Give one of them.
    - `r`: the number of parity columns.
    - `m`: 2τ + σ, to correct τ outliers and detect σ more. It is at most r.
    - `seed`: the same seed gives the same code, and another may give a better one.

    >>> import ecc
    >>> round(ecc.gamma(search_code(6, 3, 2), 2), 1)
    6.0
    """
    r = whole_number(r, "r", 1)
    if r > 64:
        raise ValueError(f"the search is limited to r = 64, not {r}")
    if whole_number(m, "m", 1) > r:
        raise ValueError(f"every code with r = {r} has an infinite Γ_{m}: m must be at most r")
    n = length("search", n, k, r, longest=_LONGEST)
    H = _search(n, r, m, whole_number(seed, "seed", 0))
    return Code(H, parity=parity_positions(independent_rows(H)).tolist(), name="search")


@lru_cache(maxsize=64)
def _search(n: int, r: int, m: int, seed: int) -> Floats:
    rng = np.random.default_rng(seed)
    _refuse_if_slow(Code(rng.standard_normal((r, n))), m)
    candidates = []
    for code in _known_codes(n, r, m):
        candidates.append(Candidate(gamma(code, m, limit_s=math.inf), code.H))
        if candidates[-1].gamma <= gamma_lower_bound(n, r, m) * (1 + 1e-9):
            return code.H
    spent = 0.0
    for _ in range(_MOST_STARTS):
        found, operations = descend(rng.standard_normal((r, n)), m, _EXPLORING)
        candidates.append(_in_lewis_basis(found))
        spent += operations
        if spent + operations > _EXPLORING.operations:
            break
    best = min(candidates, key=_rounded_gamma)
    refined = descend(independent_rows(best.H), m, _REFINING)[0]
    return min(best, _in_lewis_basis(refined), key=_rounded_gamma).H


def _known_codes(n: int, r: int, m: int) -> Iterator[Code]:
    """The codes of this size that the other families have. Those that may be optimal come first."""
    builders: list[Callable[[], Code]] = [
        partial(detection, n, r=r),
        partial(mds, n),
        partial(repetition, n, m=max(1, r // (n - r))),
        partial(weight2, n, r=r),
        *(partial(disjunct, n, m=weight) for weight in range(m, min(r, _MOST_DISJUNCT_WEIGHT) + 1)),
        partial(spherical, n, r=r),
        partial(packing, n, r=r),
        *(partial(family, n) for family in (construction1, screened, checksum, permutation)),
        icosahedral,
        dodecahedral,
    ]
    for build in builders:
        with suppress(ValueError):  # The family has no code of this length.
            code = build()
            if (code.n, code.r) == (n, r):
                yield code


def _refuse_if_slow(code: Code, m: int) -> None:
    needs_descent = m > 1 and code.r > 2  # Otherwise another family has the best code.
    if not (needs_descent and code.n**2 * code.r > _MOST_ENTRIES):
        with suppress(TooLargeError):
            gamma(code, m, limit_s=_LONGEST_SCAN_S)
            return
    raise TooLargeError(
        f"a search computes Γ_{m} dozens of times, and at n = {code.n} and r = {code.r} each "
        f"takes {m}·C({code.n}, {m}) small problems, which is too many. Take a smaller n, r or "
        "m, or another family, such as `packing` or `disjunct`"
    )


def _in_lewis_basis(found: Candidate) -> Candidate:
    """The same code with the H that suits D₁."""
    return found._replace(H=lewis_basis(Code(found.H)).H)


def _rounded_gamma(candidate: Candidate) -> float:
    """Γₘ to nine digits, so that a tie goes to the earlier code on every machine."""
    return float(f"{candidate.gamma:.9g}")
