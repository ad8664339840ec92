"""The details of one decoded word, for `crossbar-ecc replay`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import ecc
from ecc.arrays import Floats, unit_columns
from ecc.decoders.verifying import unverified
from sim.coding import outcomes


def word_details(
    decoder: ecc.Decoder,
    word: Floats,
    noise: Floats,
    errors: Floats,
    judgement: int,
    erased: NDArray[np.bool_] | None = None,
) -> dict[str, Any]:
    """Return a dict that describes one decoded word: its verdict, outliers, scores and noise.

    `errors` holds each column's outlier, and `judgement` the word's outcome as bit flags. A
    column's score is the syndrome's component along that column's direction. Data columns come
    first, then parity columns. `erased` marks the word's erasures, under `verify`.
    """
    named = decoder.locate_all(word)
    checked = {}
    if isinstance(decoder, ecc.VerifyingDecoder):
        found = decoder.verify(word, erased)
        named = found.named[0]
        checked = {"candidates": np.nonzero(found.candidates)[1].tolist()}
    decoder = unverified(decoder)
    syndrome = decoder.syndrome_matrix @ word
    scores = syndrome @ unit_columns(decoder.syndrome_matrix)
    verdict = "flagged" if named[0] == ecc.FLAGGED else named[named >= 0].tolist() or "clean"
    return {
        "outcome": outcomes.describe(judgement),
        "verdict": verdict,
        **checked,
        "outliers": {int(j): float(errors[j]) for j in np.flatnonzero(errors)},
        "theta": decoder.theta if isinstance(decoder, ecc.ScoreDecoder) else None,
        "guarantee": decoder.guarantee if np.isfinite(decoder.guarantee) else None,
        "largest scores": {int(j): float(scores[j]) for j in np.argsort(-np.abs(scores))[:5]},
        "syndrome": syndrome.tolist(),
        "noise": noise.tolist(),
        "scores": scores.tolist(),
        "word": word.tolist(),
    }
