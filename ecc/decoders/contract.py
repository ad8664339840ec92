"""The test that every decoder must pass: the paper's Definition 1, and `Decoder`'s interface."""

import math

import numpy as np
from numpy.typing import DTypeLike

from ecc.arrays import Floats, Integers
from ecc.decoders.base import FLAGGED, Decoder, rounding_margin

_TRIAL_WORDS = 512


class ContractError(AssertionError):
    """The error for a decoder that broke its contract.

    - `problem`: the message, which says what went wrong.
    - `words`: the words on which the decoder failed, if any. They are kept as an attribute.
    """

    def __init__(self, problem: str, words: Floats | None = None) -> None:
        super().__init__(problem)
        self.words = words


def check_decoder(decoder: Decoder, *, words: int = 6000, seed: int = 0) -> None:
    """Test a decoder on random words, and raise `ContractError` if it breaks `Decoder`'s contract.

    The words are float64 and float32, with up to τ + σ outliers, a third of them just above Δ. The
    noise is uniform, at ±δ, or aligned with the checks. Passing is evidence, not a proof. A decoder
    whose `guarantee` is infinite promises nothing about outliers, and has only its interface
    checked.

    - `decoder`: the decoder to test, as an instance and not a class.
    - `words`: how many words to try.
    - `seed`: fixes the words.

    >>> import ecc
    >>> code = ecc.construction1(n=19)
    >>> check_decoder(ecc.D1Decoder(code))
    >>> check_decoder(ecc.D1Decoder(code, theta=1.0))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    ecc.decoders.contract.ContractError: (D1) it named a column with no outlier, in ...
    """
    check_interface(decoder)
    received, errors = sample_words(decoder, words, np.random.default_rng(seed))
    for dtype in (np.float64, np.float32):
        _check_one_by_one(decoder, received[:60].astype(dtype))
        if decoder.guarantee < math.inf:
            _check_definition_1(decoder, received.astype(dtype), errors)
        _check_not_finite(decoder, dtype)


def check_interface(decoder: Decoder) -> Integers:
    """Raise `ContractError` unless the verdicts have the form that the simulator relies on.

    This is the quick part of `check_decoder`. Returns the decoder's verdicts on a fixed sample of
    words, with outliers from δ to far above any threshold.
    """
    if isinstance(decoder, type):
        raise ContractError(f"it takes a built decoder, such as {decoder.__name__}(code, delta)")
    if not isinstance(decoder, Decoder):
        raise ContractError(
            f"a decoder is a subclass of ecc.Decoder, not a {type(decoder).__name__}"
        )
    if not hasattr(decoder, "code") or not hasattr(decoder, "delta"):
        raise ContractError("its __init__ must call super().__init__(code, delta)")
    if not getattr(decoder, "guarantee", math.nan) >= 0:
        raise ContractError("it must set `guarantee`: its Δ, or math.inf if it promises none")
    if not isinstance(decoder.operations, int | np.integer):
        raise ContractError("`operations` must be a whole number, or a property that gives one")
    words, errors = sample_words(decoder, _TRIAL_WORDS, np.random.default_rng(0))
    sizes = decoder.delta.max() * np.geomspace(1, 4 * decoder.code.n**2, _TRIAL_WORDS)
    words[1::2] += (np.sign(errors) * sizes[:, None] - errors)[1::2]
    named = _verdicts(decoder, words)
    _fail_if_any(
        (named != _verdicts(decoder, words)).any(axis=1),
        words,
        "its verdict changed on a second try",
    )
    return named


def sample_words(decoder: Decoder, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Random received words for testing a decoder, and the outliers that they contain."""
    code = decoder.code
    shape = (count, decoder.code.n)
    along_checks = np.sign(rng.standard_normal((count, len(code.H))) @ code.H)
    kinds = [rng.uniform(-1, 1, shape), rng.choice([-1, 1], shape), along_checks]
    noise = np.choose(rng.integers(3, size=(count, 1)), kinds) * decoder.delta
    outliers = rng.integers(decoder.corrects + decoder.detects + 1, size=(count, 1))
    hit = rng.random(shape).argsort(axis=1) < outliers
    ratios = np.where(rng.random(shape) < 1 / 3, 1.001, rng.uniform(0, 2, shape))
    size = decoder.guarantee if decoder.guarantee < math.inf else code.n**2 * decoder.delta.max()
    errors = hit * ratios * rng.choice([-1, 1], shape) * size
    data = rng.uniform(-5, 5, (count, code.k)) * decoder.delta.min()
    return code.encode(data) + noise + errors, errors


def _verdicts(decoder: Decoder, words: Floats) -> Integers:
    given = words.copy()
    expected = (len(words), max(decoder.corrects, 1))
    named = decoder._decode(given)
    if not isinstance(named, np.ndarray) or named.shape != expected or named.dtype.kind != "i":
        actual = f"{np.asarray(named).dtype} of shape {np.shape(named)}"
        raise ContractError(
            f"_decode must give an array of integers of shape {expected}, not {actual}"
        )
    if ((named < FLAGGED) | (named >= decoder.code.n)).any():
        raise ContractError("a verdict must be a column's index, ecc.CLEAN or ecc.FLAGGED")
    if not np.array_equal(given, words, equal_nan=True):
        raise ContractError("_decode must not change the words that it is given")
    return named


def _check_one_by_one(decoder: Decoder, words: Floats) -> None:
    alone = np.array([decoder.locate_all(word) for word in words])
    differs = (alone != _verdicts(decoder, words)).any(axis=1)
    _fail_if_any(differs, words, "its verdict depended on the rest of the batch")
    _verdicts(decoder, words[:0])


def _check_definition_1(decoder: Decoder, words: Floats, errors: Floats) -> None:
    named = _verdicts(decoder, words)
    flagged = named[:, 0] == FLAGGED
    is_named = (named[:, :, None] == np.arange(decoder.code.n)).any(axis=1)
    correctable = np.count_nonzero(errors, axis=1) <= decoder.corrects
    named_wrongly = (is_named & (errors == 0)).any(axis=1)
    guarantee = decoder.guarantee * (1 + rounding_margin(words.dtype))
    missed = ((np.abs(errors) > guarantee) & ~is_named).any(axis=1)
    _fail_if_any(correctable & flagged, words, "(D1) it flagged a word with at most τ outliers")
    _fail_if_any(correctable & named_wrongly, words, "(D1) it named a column with no outlier")
    _fail_if_any(
        missed & ~flagged, words, f"(D2) it missed an outlier above Δ = {decoder.guarantee:g}"
    )


def _check_not_finite(decoder: Decoder, dtype: DTypeLike) -> None:
    for value in (np.nan, np.inf, -np.inf):
        words = np.diag(np.full(decoder.code.n, value, dtype))
        with np.errstate(invalid="ignore"):
            passed = _verdicts(decoder, words)[:, 0] != FLAGGED
        _fail_if_any(passed, words, f"it did not give ecc.FLAGGED for a word that holds {value}")


def _fail_if_any(broken: np.ndarray, words: Floats, problem: str) -> None:
    if broken.any():
        count = f"{int(broken.sum()):,} of {len(words):,} {words.dtype} words"
        raise ContractError(f"{problem}, in {count}", words[broken])
