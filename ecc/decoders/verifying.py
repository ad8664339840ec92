"""A decoder that checks its answer, and takes erasures. This project's own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecc.arrays import Floats, Integers
from ecc.decoders.base import CLEAN, FLAGGED, Decoder
from ecc.decoders.consistency import Mask
from ecc.decoders.statistical import StatisticalDecoder
from ecc.decoders.syndromes import is_one_word, is_short


@dataclass(frozen=True)
class Verification:
    """What a `VerifyingDecoder` found in a batch of words."""

    #: words × 1: the verdicts, as `locate_all` gives them.
    named: Integers
    #: The indices of the words that raised an alarm or have erasures. All others are clean.
    suspects: Integers
    #: suspects × n: the columns that could hold an outlier.
    candidates: Mask
    #: For each suspect, whether it has one explanation only, so that its outliers can be estimated.
    is_settled: Mask

    @property
    def ambiguous(self) -> Integers:
        """The indices of the words with several candidates. Their verdict is `CLEAN`."""
        return self.suspects.compress(self.named[self.suspects, 0] == CLEAN)

    def only(self, kept: Mask) -> Verification:
        """The same findings for the words that are marked in `kept`. The others become clean."""
        rows = kept[self.suspects]
        named = np.where(kept[:, None], self.named, CLEAN)
        return Verification(
            named, self.suspects[rows], self.candidates[rows], self.is_settled[rows]
        )


class VerifyingDecoder(Decoder):
    """A decoder that names a column only if no other could hold the outlier.

    It finds each word's `candidates`. A sole candidate is named, and a word that raised an alarm
    and has none is flagged. A word with several is `CLEAN`, because Definition 1 forbids both a
    guess and a flag, so act on its candidates.

    Under proven thresholds the test is exact. Every guarantee of `decoder` is then kept, and the
    verdicts no longer depend on which decoder it is.

    - `decoder`: a decoder for one outlier. It sets the noise, and says which words raise an alarm.

    >>> import ecc
    >>> decoder = VerifyingDecoder(ecc.StatisticalDecoder(ecc.construction1(n=129), sigma=1.0))
    >>> one, other = np.eye(129)[[40, 90]]
    >>> decoder.locate([2000 * one, 2000 * one + 1500 * other])
    array([40, -2])
    >>> word = decoder.code.encode(np.arange(126.0))
    >>> word[[40, 90]] = np.nan
    >>> decoder.correct(word, erased=np.isnan(word))[[40, 90]].round(6)
    array([40., 90.])
    """

    def __init__(self, decoder: Decoder) -> None:
        if not isinstance(decoder, Decoder):
            raise TypeError("VerifyingDecoder takes a built decoder, such as D1Decoder(code)")
        if decoder.corrects != 1:
            raise ValueError(
                "verifying needs a decoder that locates one outlier, and this one locates "
                f"{decoder.corrects or 'none'}"
            )
        super().__init__(decoder.code, decoder.delta)
        self.decoder: Decoder = unverified(decoder)
        self.guarantee = decoder.guarantee
        self.detects = decoder.detects
        self.proven = decoder.proven
        self._gaussian = decoder._gaussian
        test = self._consistency
        self._padded_H = test.padded_H
        #: A word whose syndrome under `syndrome_matrix` is shorter than this raises no alarm.
        self.quiet_radius = test.inner_radius if self.proven else 0.0
        if type(self.decoder) is StatisticalDecoder:
            self.quiet_radius = self.decoder.theta

    @property
    def syndrome_matrix(self) -> Floats:
        return self._consistency.H

    @property
    def operations(self) -> int:
        """The operations of `decoder`, and those that verify a word with n candidates."""
        return self.decoder.operations + int(self.verifying_operations(self.code.n, 0))

    def verifying_operations(self, candidates: Any, erasures: Any) -> Any:
        """The operations that verify a word with so many `candidates` and `erasures`.

        Each erasure is projected out of H, and each column is fitted and tested. The exact test
        adds a linear program for each candidate, which is counted as r + 1 passes over H.
        """
        r = self.code.r
        passes = 3 + 2 * erasures + self._consistency.is_exact * (r + 1) * candidates
        return (passes * r + 1) * self.code.n

    def verify(self, words: ArrayLike, erased: ArrayLike | None = None) -> Verification:
        """Find the verdicts and the candidates of `words` in one pass, as a flat batch.

        `erased` is as for `candidates`.
        """
        batch, lost = self._flat(words, erased)
        suspects, candidates = self._suspects(batch, lost)
        named = np.full((len(batch), 1), CLEAN)
        if not len(suspects):
            return Verification(named, suspects, candidates, np.zeros(0, np.bool_))
        counts = np.count_nonzero(candidates, axis=1)
        named[suspects[counts == 0], 0] = FLAGGED
        named[suspects[counts == 1], 0] = candidates[counts == 1].argmax(axis=1)
        erasures = 0 if lost is None else np.count_nonzero(lost[suspects], axis=1)
        return Verification(named, suspects, candidates, (counts > 0) & (counts <= erasures + 1))

    def locate(self, words: ArrayLike, erased: ArrayLike | None = None) -> Any:
        """Find the outlier in each of `words`: (..., n) → its sole candidate, `CLEAN` or `FLAGGED`.

        `erased` is as for `candidates`. A word whose erasures cannot be filled in is `FLAGGED`.
        """
        array = words if is_one_word(words, self.code.n) else self._checked(words)
        is_plain = erased is None and array.ndim == 1
        if is_plain and is_short(array, self._padded_H, self.quiet_radius):
            return CLEAN
        if erased is None and self._gaussian:
            return self._rechecked(array)
        found = self.verify(array, erased)
        if erased is not None:
            has_erasures = np.broadcast_to(erased, array.shape).any(axis=-1).ravel()
            unsettled = found.suspects[~found.is_settled]
            found.named[unsettled[has_erasures[unsettled]]] = FLAGGED
        return found.named.reshape(array.shape[:-1])[()]

    def correct(self, words: ArrayLike, erased: ArrayLike | None = None) -> Floats:
        """A copy of `words`, with the erasures filled in and each located outlier subtracted.

        A word that has no explanation, or several, is left as it is. `erased` is as for
        `candidates`.
        """
        batch, lost = self._flat(words, erased)
        corrected = batch.copy()
        if lost is not None:
            corrected[lost] = 0.0
        found = self.verify(corrected, lost)
        self.subtract(corrected, found)
        unsettled = found.suspects[~found.is_settled]
        corrected[unsettled] = batch[unsettled]
        return corrected.reshape(np.shape(words))

    def subtract(self, words: Floats, found: Verification) -> None:
        """Subtract in place the least-squares outliers of the `words` that `found` has settled."""
        counts = np.count_nonzero(found.candidates, axis=1) * found.is_settled
        for count in set(counts.tolist()) - {0}:
            chosen = found.suspects[counts == count]
            columns = np.nonzero(found.candidates[counts == count])[1].reshape(-1, count)
            words[chosen[:, None], columns] -= self._estimate(words[chosen], columns)

    def _rechecked(self, words: Floats) -> Any:
        """The statistical decoder's verdicts, of which only the alarms are verified."""
        named = np.asarray(self.decoder.locate(words)).reshape(-1)
        if len(alarms := np.flatnonzero(named != CLEAN)):
            named[alarms] = self.verify(words.reshape(-1, self.code.n)[alarms]).named[:, 0]
        return named.reshape(words.shape[:-1])[()]

    def _decode(self, words: Floats) -> Integers:
        return self.verify(words).named

    def _alarms(self, words: Floats) -> Mask:
        return self.decoder._alarms(words)


def unverified(decoder: Decoder) -> Decoder:
    """The decoder whose answers a `VerifyingDecoder` checks. Any other is returned as it is."""
    return decoder.decoder if isinstance(decoder, VerifyingDecoder) else decoder
