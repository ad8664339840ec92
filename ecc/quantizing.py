"""Give a code small integers in H, so that the syndrome of ADC codes is exact."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ecc.arrays import Floats, unit_columns, whole_number
from ecc.code import Code
from ecc.decoders.d1 import D1Decoder
from ecc.rank import independent_rows

MOST_BITS = 16
# With no width given: the fewest bits at which rounding alone raises Δ by less than this factor.
_TOLERATED = 1.3
# The search stops after this many cosines at the latest. A limit on operations, unlike one on time,
# gives the same code on every run.
_MOST_COSINES = 4e7
_MOST_SWEEPS = 12
_MOST_MOVES = 64
#: The search tries several common lengths for the columns: the longest that fits, less each of
#: these.
_SHORTFALLS = (-0.5, -0.25, 0.0, 0.25, 0.5, 1.0)


def quantize(code: Code, bits: int | None = None) -> Code:
    """A code close to the given one, whose H holds small signed integers.

    The result is a different code: encode with it, and not with the original. Columns keep their
    order. After rounding, they are brought to one length and moved between neighbouring integer
    points, for as long as that lowers D₁'s tight Δ.

    - `code`: the code to approximate.
    - `bits`: the width of H's entries, from 2 to 16. The default is the fewest bits at which
      rounding alone raises Δ by under 30%. The search then wins back about half of that.

    >>> import ecc
    >>> small = quantize(ecc.construction1(n=19), bits=4)
    >>> int(np.abs(small.H).max()), bool((small.H % 1 == 0).all())
    (7, True)
    """
    if not isinstance(code, Code):
        raise TypeError(f"quantize takes a Code, such as ecc.Code(H), not a {type(code).__name__}")
    if bits is not None and not 2 <= whole_number(bits, "bits", 2) <= MOST_BITS:
        raise ValueError(f"bits must be from 2 to {MOST_BITS}, not {bits}")
    if not (code.H % 1).any() and np.abs(code.H).max() < 2 ** ((bits or MOST_BITS) - 1):
        return code
    H = code.H if len(code.H) == code.r else independent_rows(code.H)
    if bits is None:
        allowed = _TOLERATED * D1Decoder(code, thresholds="tight").guarantee
        widths = range(2, MOST_BITS + 1)
        bits = min(widths, key=lambda width: max(allowed, _guarantee(_rounded(H, width), code)))
    best = min(_candidates(H, bits), key=lambda candidate: _guarantee(candidate, code))
    if _guarantee(best, code) == math.inf:
        raise ValueError(f"{bits} bits are too few to keep the columns of this code apart")
    quantized = _with_checks(best, code)
    quantized.permutation = code.permutation
    return quantized


def _with_checks(H: Floats, code: Code) -> Code:
    return Code(H + 0.0, parity=range(code.k, code.n), name=code.name)


def _guarantee(H: Floats, code: Code) -> float:
    try:
        # To nine digits, so that a processor's rounding does not choose between equals.
        return float(f"{D1Decoder(_with_checks(H, code), thresholds='tight').guarantee:.9g}")
    except ValueError:  # Rounding has made two columns parallel, or the parity columns dependent.
        return math.inf


def _rounded(H: Floats, bits: int) -> Floats:
    rounded: Floats = np.rint(H * (2 ** (bits - 1) - 1) / np.abs(H).max())
    return rounded


def _candidates(H: Floats, bits: int) -> Iterator[Floats]:
    yield _rounded(H, bits)
    r, n = H.shape
    top = 2 ** (bits - 1) - 1
    moves = _moves(r)
    directions = unit_columns(H)
    sweeps = int(min(_MOST_SWEEPS, _MOST_COSINES / len(_SHORTFALLS) / (len(moves) * n * n)))
    for shortfall in _SHORTFALLS:
        # Δ is set by the shortest column, and the noise by all, so their lengths must stay level.
        least = max(top / np.abs(directions).max() - shortfall - 0.5, 0.5)
        columns = np.rint(directions * (least + 0.5)).clip(-top, top)
        for _ in range(sweeps):
            before = columns.copy()
            _sweep(columns, moves, least, top)
            if (columns == before).all():
                break
            yield columns.copy()


def _moves(r: int) -> Floats:
    """The candidate moves of a column: none, then ±1 along one axis, along two, and so on."""
    moves = (
        np.bincount(axes, signs, r) if axes else np.zeros(r)
        for count in range(r + 1)
        for axes in itertools.combinations(range(r), count)
        for signs in itertools.product((1, -1), repeat=count)
    )
    return np.array(list(itertools.islice(moves, max(_MOST_MOVES, 2 * r + 1))))


def _sweep(columns: Floats, moves: Floats, least: float, top: int) -> None:
    """Move each column in turn to the nearby point where D₁ least confuses it with others."""
    spread = columns @ columns.T
    spread /= np.trace(spread)
    units = unit_columns(columns)
    for index in range(columns.shape[1]):
        options = columns[:, index] + moves
        lengths = np.linalg.norm(options, axis=1)
        misfit = np.maximum(least - lengths, lengths - least - 1).clip(min=0)
        misfit[(np.abs(options).max(axis=1) > top) | (lengths == 0)] = np.inf
        allowed = misfit == misfit.min()
        options = options[allowed]
        option_units = options / lengths[allowed, None]
        cosines = (option_units @ units).clip(-1 + 1e-9, 1 - 1e-9)
        pulled = spread @ units
        # The squared score up to which another column can outscore this one, if the noise is an
        # ellipsoid.
        noise = (units * pulled).sum(axis=0) - 2 * cosines * (option_units @ pulled)
        noise += cosines**2 * ((option_units @ spread) * option_units).sum(axis=1, keepdims=True)
        contested = (noise.clip(min=0) + 1e-9) / (1 - np.abs(cosines)) ** 2
        contested[:, index] = 0.0
        costs = ((contested / contested.max(axis=1).min()).clip(max=1e6) ** 16).sum(axis=1)
        choice = int(costs.round(9).argmin())
        columns[:, index] = options[choice]
        units[:, index] = option_units[choice]
