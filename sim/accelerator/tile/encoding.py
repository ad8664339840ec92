"""Encode a block of weights A′ as [A′, A′G′], with the parity scaled down to fit the devices."""

import hashlib
from collections import OrderedDict
from typing import NamedTuple

import numpy as np

import ecc
from ecc.arrays import Floats
from sim.accelerator.tile.offset_column import set_apart


class Encoding(NamedTuple):
    """A block of weights with its parity columns."""

    code: ecc.Code | None
    #: What each column is scaled back up by after the ADC: 1 for data, and at least 1 for parity.
    gains: Floats
    #: The programmed weights, as rows × n. Each column is contiguous, for recomputing it.
    weights: Floats


def encode(
    weights: Floats,
    code: ecc.Code | None,
    *,
    balance: bool,
    whole_gains: bool = False,
    locates_offset_column: bool = False,
) -> Encoding:
    """Append the code's parity columns to `weights`, and return the result as an `Encoding`.

    `weights` are in full-scale units. Each parity column is divided by a **gain** to fit that
    range, which is an integer if `whole_gains`. With `balance`, the code's columns are first
    negated and reordered to keep the parity small, and to make an offset column easy to locate.
    """
    code = _balanced(code, weights, locates_offset_column) if code and balance else code
    parity = weights @ code.parity_part if code else weights[:, :0]
    gains = np.abs(parity).max(axis=0).clip(min=1)
    gains = np.ceil(gains) if whole_gains else gains
    columns = np.ascontiguousarray(np.vstack([weights.T, (parity / gains).T]))
    return Encoding(code, np.concatenate([np.ones(weights.shape[1]), gains]), columns.T)


_balanced_codes: OrderedDict[tuple[ecc.Code, bytes, bool], ecc.Code] = OrderedDict()


def _balanced(code: ecc.Code, weights: Floats, locates_offset_column: bool) -> ecc.Code:
    """Return `code` with its columns negated and reordered so that the parity weights are small.

    It is cached, because a campaign programs the same weights on hundreds of chips.
    """
    key = (code, hashlib.sha256(np.ascontiguousarray(weights).data).digest(), locates_offset_column)
    balanced = _balanced_codes.pop(key, None)
    if balanced is None:
        balanced = ecc.balance(code, weights)
        if locates_offset_column:
            balanced = set_apart(balanced, weights)
    _balanced_codes[key] = balanced
    if len(_balanced_codes) > 4096:
        _balanced_codes.popitem(last=False)
    return balanced
