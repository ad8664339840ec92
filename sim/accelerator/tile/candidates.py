"""What a chip does with the candidates of a verifying decoder. This is `decoder.verify`."""

import numpy as np
from numpy.typing import NDArray

from ecc.arrays import Floats
from ecc.decoders.verifying import Verification


def recompute_candidates(
    words: Floats, found: Verification, driven: Floats, data_weights: Floats
) -> None:
    """Recompute digitally, in `words`, every data output that is a candidate.

    `driven` is the DAC's output, and `data_weights` the digital copy, as rows × k.
    """
    k = data_weights.shape[1]
    products = driven[found.suspects] @ data_weights
    as_read = words[found.suspects, :k]
    # A candidate beyond the word is the offset column, which has a part in every output.
    in_offset_column = found.candidates[:, words.shape[1] :].any(axis=1, keepdims=True)
    is_doubtful = found.candidates[:, :k] | in_offset_column
    words[found.suspects, :k] = np.where(is_doubtful, products, as_read)


def ambiguity(found: Verification, correction: str) -> NDArray[np.bool_]:
    """Return two masks of the words: those with several candidates, and those of them left as read.

    Recomputing deals with any number of candidates. An estimate can be subtracted only where they
    make up one explanation, as two erasures do.
    """
    masks = np.zeros((2, len(found.named)), dtype=bool)
    masks[0, found.ambiguous] = True
    if correction != "recompute":
        masks[1] = masks[0]
    if correction in ("subtract", "retry"):
        masks[1, found.suspects[found.is_settled]] = False
    return masks
