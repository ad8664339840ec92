"""Score a decoder's verdicts against the true outliers. No decoder imports this module."""

import numpy as np
from numpy.typing import NDArray

from ecc import FLAGGED
from ecc.arrays import Floats, Integers
from ecc.jit import kernel

#: Every word falls in exactly one of these.
CLASSES = ("clean", "false_alarm", "located", "missed", "mislocated", "flagged")
#: These cut across the classes.
MARKS = ("all_located", "clipped", "out_of_model", "above_guarantee", "violations")
BITS = {name: 1 << position for position, name in enumerate(CLASSES + MARKS)}
WITH_OUTLIER = ("located", "missed", "mislocated", "flagged")

Judgements = NDArray[np.uint16]

_CLEAN, _FALSE_ALARM, _LOCATED, _MISSED, _MISLOCATED, _FLAGGED = (BITS[name] for name in CLASSES)
_ALL_LOCATED, _, _OUT_OF_MODEL, _ABOVE_GUARANTEE, _VIOLATION = (BITS[name] for name in MARKS)
_MEMBERSHIP = (np.arange(1 << len(BITS))[:, None] & list(BITS.values())) > 0


def count(judgements: Judgements) -> dict[str, int]:
    """Return the number of words in each outcome category, and their total as `trials`."""
    histogram = np.bincount(judgements.ravel(), minlength=len(_MEMBERSHIP))
    present = np.flatnonzero(histogram)
    totals = histogram[present] @ _MEMBERSHIP[present]
    return {"trials": judgements.size, **dict(zip(BITS, totals.tolist(), strict=True))}


def describe(judgement: int) -> list[str]:
    """Return the names of the outcome categories whose bits are set in one word's `judgement`."""
    return [name for name, bit in BITS.items() if judgement & bit]


@kernel
def judge(
    named: Integers,
    columns: Integers,
    sizes: Floats,
    too_noisy: NDArray[np.bool_],
    guarantee: float,
    corrects: int,
    detects: int,
) -> Judgements:
    """Score each decoder verdict against the true outliers. Return a mask of `BITS` for each word.

    `named` holds each word's verdicts, from the decoder's `locate_all`. Word i has the errors
    `sizes[i]` in the distinct columns `columns[i]`, where a size of 0 is no outlier. `too_noisy`
    marks noise beyond δ. The decoder promises to locate up to `corrects` outliers above `guarantee`
    (Δ), and to detect `detects` more.
    """
    judgements = np.empty(len(named), np.uint16)
    for word in range(len(named)):
        names = outliers = found = large = large_found = 0
        for slot in range(named.shape[1]):
            names += named[word, slot] >= 0
        for entry in range(sizes.shape[1]):
            if sizes[word, entry] != 0:
                is_named = False
                for slot in range(named.shape[1]):
                    is_named |= named[word, slot] == columns[word, entry]
                is_large = abs(sizes[word, entry]) > guarantee
                outliers += 1
                found += is_named
                large += is_large
                large_found += is_large and is_named
        flagged = named[word, 0] == FLAGGED

        if outliers == 0:
            bits = _FALSE_ALARM if flagged or names else _CLEAN
        elif flagged:
            bits = _FLAGGED
        elif names == 0:
            bits = _MISSED
        elif found < names:
            bits = _MISLOCATED
        else:
            bits = _LOCATED | (_ALL_LOCATED if found == outliers else 0)

        if too_noisy[word] or outliers > corrects + detects:
            bits |= _OUT_OF_MODEL
        else:
            breaks_d1 = outliers <= corrects and (flagged or found < names)
            breaks_d2 = not flagged and large_found < large
            bits |= _ABOVE_GUARANTEE if large else 0
            bits |= _VIOLATION if breaks_d1 or breaks_d2 else 0
        judgements[word] = bits
    return judgements
