"""Song and Cai's channel model: received word y = codeword c + noise ε + outliers e.

Every trial is a function of the seed and the trial's index.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

import ecc
from crossbar import NoiseConfig, SettingError, Settings, Stream
from crossbar.settings import Called
from ecc.adversary import PairwiseAdversary
from ecc.arrays import Floats, Integers
from ecc.decoders.verifying import Verification, unverified
from ecc.jit import vector_kernel
from sim.coding import outcomes
from sim.coding.decoders import DecoderConfig

_CODEWORDS, _NOISE, _OUTLIERS = range(3)
# A decoder sees only the syndrome, so a few codewords test it as well as a new one each time.
_POOL = 16
_DATA_OVER_DELTA = 100.0
_BLOCK_ENTRIES = 2**17


class ChannelNoise(NoiseConfig):
    """The noise ε on every column."""

    delta: float = Field(default=1.0, ge=1e-12, le=1e12)
    """δ: the bound, or σ if Gaussian. Its unit is arbitrary, and every ratio is over it."""


class OutlierConfig(Settings):
    """The outliers e of each word, in random columns and with random signs."""

    ratio: Annotated[
        Annotated[float, Field(ge=0, le=1e15)] | Literal["worst"],
        Called("outlier size |e|/δ", "outliers of |e|/δ = {}"),
    ] = 0.0
    """|e|/δ; 0 means none. With `worst`, the adversary also picks the column and the size."""
    up_to: Annotated[float | None, Called("largest outlier |e|/δ", "outliers up to |e|/δ = {}")] = (
        Field(default=None, gt=0, le=1e15)
    )
    """If given, each |e|/δ is uniform between `ratio` and this."""
    count: Annotated[int, Called("outliers in a word", "outliers in a word at {}")] = Field(
        default=1, ge=1, le=64
    )
    """Number of outliers in a word."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.ratio == "worst":
            self.refuse_unused("when the adversary picks the outlier", "up_to", "count")
        elif self.up_to is not None and self.up_to < self.ratio:
            raise SettingError("up_to", f"must be at least `ratio`, {self.ratio:g}")
        return self


@dataclass(frozen=True)
class Trials:
    """The outliers of a run of consecutive trials: `columns` and `sizes`, as trials × outliers."""

    first: int
    columns: Integers
    sizes: Floats
    #: For each trial: the first outlier's sign, even if it is absent, and a spare random fraction.
    signs: Floats
    spare: Floats

    def __getitem__(self, part: slice) -> Trials:
        first = self.first + part.start
        columns = self.columns[part]
        return Trials(first, columns, self.sizes[part], self.signs[part], self.spare[part])


class Channel:
    """Draws noisy words with outliers, decodes them, and scores the decoder's verdicts."""

    def __init__(
        self,
        code: ecc.Code,
        decoding: DecoderConfig,
        noise: NoiseConfig,
        outlier: OutlierConfig,
        seed: int,
    ) -> None:
        self.code = code
        self.noise_config = noise
        self.outlier = outlier
        self.delta = decoding.delta or noise.bound(decoding.sigmas)
        self.decoder = decoding.build(
            code, self.delta, noise.variance * code.checks @ code.checks.T
        )
        self.adversary = (
            _adversary_of(unverified(self.decoder)) if noise.kind == "adversarial" else None
        )
        self.attack = self.adversary.strongest() if self.adversary else None
        data = Stream(seed, _CODEWORDS).uniform(0, (_POOL, code.k)).astype(np.float64)
        self.codewords = code.encode(data * _DATA_OVER_DELTA * noise.delta)
        self.block = max(16, _BLOCK_ENTRIES // code.n)
        self._noise = Stream(seed, _NOISE)
        self._outliers = Stream(seed, _OUTLIERS)

    def draw(self, first: int, count: int) -> Trials:
        outlier = self.outlier
        n = self.code.n
        fractions = self._outliers.fractions(first, (count, 3 * outlier.count + 1))
        places, sides, shares = (fractions[:, part:-1:3] for part in range(3))
        signs = np.copysign(1.0, sides - 0.5)
        columns = (places * (n - np.arange(outlier.count))).astype(np.int64)
        for slot in range(1, outlier.count):  # Step over the columns that are already taken.
            for taken in np.sort(columns[:, :slot]).T:
                columns[:, slot] += columns[:, slot] >= taken
        ratios: Any = outlier.ratio
        if outlier.ratio == "worst":
            assert self.attack
            columns[:] = self.attack.column
            ratios = self.attack.size
        elif outlier.up_to is not None:
            ratios = outlier.ratio + shares * (outlier.up_to - outlier.ratio)
        sizes = signs * (ratios * self.noise_config.delta)
        return Trials(first, columns, sizes, signs[:, 0], fractions[:, -1])

    def noise(self, trials: Trials) -> Floats:
        """Draw the noise ε of each trial's word, in units of δ, as a trials × columns array."""
        if not self.adversary or not self.attack:
            shape = (len(trials.columns), self.code.n)
            return self.noise_config.samples(self._noise, trials.first, shape)
        if self.outlier.ratio == "worst":
            patterns = self.attack.noise[None]
        else:  # Half of the words are attacked to hide the outlier, and half to misplace it.
            misleads = (trials.spare < 0.5) & (trials.sizes[:, 0] != 0)
            patterns = self.adversary.hiding(trials.columns[:, 0])
            patterns[misleads] = self.adversary.misleading(trials.columns[misleads, 0])
        return (patterns * trials.signs[:, None]).astype(np.float32)

    def words(self, trials: Trials, noise: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Build the received words (codeword + noise + outliers) for these trials.

        Return them with a flag for each word whose noise exceeds the decoder's bound δ.
        """
        words = np.empty(noise.shape)
        too_noisy = np.zeros(len(noise), dtype=bool)
        scale = self.noise_config.delta
        start = trials.first % _POOL * self.code.n
        _compose(self.codewords.ravel(), start, noise.ravel(), scale, words.ravel())
        _add_outliers(words, trials.columns, trials.sizes)
        limit = noise.dtype.type(self.delta / scale)
        if limit < 1 or self.noise_config.kind == "gaussian":
            _mark_beyond(noise, limit, too_noisy)
        return words, too_noisy

    def run(self, trials: Trials) -> tuple[outcomes.Judgements, Counter[str]]:
        """Decode and judge the trials. Under `verify`, also count how their candidates fared."""
        counts: Counter[str] = Counter()
        named = []
        too_noisy = []
        for start in range(0, len(trials.columns), self.block):
            part = trials[start : start + self.block]
            words, beyond = self.words(part, self.noise(part))
            if isinstance(self.decoder, ecc.VerifyingDecoder):
                found = self.decoder.verify(words)
                counts.update(_candidate_counts(found, part))
                named.append(found.named)
            else:
                named.append(self.decoder.locate_all(words))
            too_noisy.append(beyond)
        return self.judge(trials, np.concatenate(named), np.concatenate(too_noisy)), counts

    def judge(
        self, trials: Trials, named: Integers, too_noisy: NDArray[np.bool_]
    ) -> outcomes.Judgements:
        decoder = self.decoder
        guarantee = decoder.guarantee * (1 + 4 * ecc.rounding_margin(np.float64))
        promise = (guarantee, decoder.corrects, decoder.detects)
        return outcomes.judge(named, trials.columns, trials.sizes, too_noisy, *promise)


def _candidate_counts(found: Verification, trials: Trials) -> dict[str, int]:
    """Count the words that raised an alarm, their candidates, and those that leave an outlier.

    A word leaves one behind if it is not flagged, and has an outlier that is no candidate.
    """
    is_candidate = np.take_along_axis(found.candidates, trials.columns[found.suspects], axis=1)
    is_left = ~is_candidate & (trials.sizes[found.suspects] != 0)
    return {
        "alarms": len(found.suspects),
        "candidates": int(found.candidates.sum()),
        "ambiguous": len(found.ambiguous),
        "left_behind": int((is_left.any(axis=1) & found.candidates.any(axis=1)).sum()),
        "unexplained": int((~found.candidates.any(axis=1)).sum()),
    }


def _adversary_of(decoder: ecc.Decoder) -> ecc.Adversary | PairwiseAdversary:
    """Return the generator of worst-case noise for this decoder, with the noise bound δ = 1.

    The pairwise decoder has its own generator, and every other decoder gets that of D₁.
    """
    if isinstance(decoder, ecc.PairwiseDecoder):
        return PairwiseAdversary(ecc.PairwiseDecoder(decoder.code))
    return ecc.Adversary(decoder.code)


@vector_kernel
def _compose(codewords: Floats, start: int, noise: Floats, scale: float, words: Floats) -> None:
    """Write codeword + scale × noise into `words`. The codewords repeat, from `start` on.

    All three arrays are flat, so that the loops are long enough to vectorise.
    """
    done = 0
    while done < len(words):
        count = len(codewords) - start
        count = count if count < len(words) - done else len(words) - done
        for step in range(count):
            # Unsigned indices spare numba the test for a negative one, which blocks vectorising.
            at = np.uint64(done + step)
            words[at] = codewords[np.uint64(start + step)] + scale * noise[at]
        done = done + count
        start = 0


@vector_kernel
def _mark_beyond(noise: Floats, limit: np.floating[Any], marks: NDArray[np.bool_]) -> None:
    for word in range(len(noise)):
        beyond = np.int32(0)
        for j in range(noise.shape[1]):
            beyond = np.int32(beyond | (abs(noise[word, j]) > limit))
        marks[word] = beyond != 0


@vector_kernel
def _add_outliers(words: Floats, columns: Integers, sizes: Floats) -> None:
    for word in range(len(words)):
        for slot in range(columns.shape[1]):
            words[word, columns[word, slot]] += sizes[word, slot]
