"""Random numbers by position: sample i of a stream is a function of the seed and i alone.

So the noise of a read does not depend on how reads are batched, and any read can be replayed. The
bits are Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC 2011). Normal samples come from them by
the Box–Muller transform, with 40 bits for the radius, so they reach 7.5σ.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from crossbar.jit import Floats, kernel

Seed = int | Sequence[int]
Bits = NDArray[np.uint32]
#: 32 bits, held in 64 so that a product keeps its upper half.
Word = np.uint64

# Counters are taken 64 at a time, and their four words stored in four runs, which vectorises.
_LANES = 64
_GROUP = 4 * _LANES
_SINE = tuple(np.float32((-1) ** i / math.factorial(2 * i + 1)) for i in range(5, -1, -1))
_COSINE = tuple(np.float32((-1) ** i / math.factorial(2 * i)) for i in range(6, -1, -1))
_ARTANH = tuple(np.float32(1 / (2 * i + 1)) for i in range(4, -1, -1))


class Purpose(IntEnum):
    """What an array draws random numbers for. Each purpose has a sequence of its own."""

    PROGRAMMING = 0
    DRIFT = 1
    READ_NOISE = 2
    COLUMN_NOISE = 3
    TRANSIENTS = 4
    TEST_READS = 5
    READ_BACK = 6
    FLICKER = 7
    REWRITING = 8
    ROW_READS = 9
    ADC_NOISE = 10
    ADC_LEVELS = 11
    OFFSET_NOISE = 12


def generator(seed: Seed, purpose: Purpose, *which: int) -> np.random.Generator:
    """A NumPy generator of its own for one purpose."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, *which)))


class Stream:
    """An endless table of random numbers, which a `seed` and any integers of `purpose` determine.

    Each method returns the part of that `shape` which starts at row number `first`. A row's width
    is part of its address, so use one width, and one method, per stream.

    >>> stream = Stream(seed=1)
    >>> bool((stream.normal(0, (10, 3))[7:] == stream.normal(7, (3, 3))).all())
    True
    """

    def __init__(self, seed: Seed, *purpose: int) -> None:
        state = np.random.SeedSequence(seed, spawn_key=purpose).generate_state(4)
        self._state = state.astype(np.uint32)
        self._shifts: tuple[NDArray[np.int64], Floats] | None = None

    def bits(self, first: int, shape: tuple[int, int]) -> Bits:
        """Uniform 32-bit words."""
        groups, wanted = self._groups(first, shape)
        return groups[wanted].reshape(shape)

    def fractions(self, first: int, shape: tuple[int, int]) -> Floats:
        """Uniform in (0, 1), as float64 in steps of 2⁻³²."""
        return (self.bits(first, shape) + 0.5) * 2.0**-32

    def uniform(self, first: int, shape: tuple[int, int]) -> Floats:
        """Uniform in [−1, 1], as float32."""
        bits = self.bits(first, shape)
        _to_uniform(bits.reshape(-1))
        return bits.view(np.float32)

    def signs(self, first: int, shape: tuple[int, int]) -> Floats:
        """−1 or 1, as float32."""
        bits = self.bits(first, shape)
        bits &= 0x8000_0000
        bits |= 0x3F80_0000  # The bits of 1.0.
        return bits.view(np.float32)

    def normal(self, first: int, shape: tuple[int, int]) -> Floats:
        """Standard normal, as float32."""
        groups, wanted = self._groups(first, shape)
        _to_normal(groups.reshape(-1, _GROUP))
        samples = groups[wanted].view(np.float32).reshape(shape)
        if self._shifts:
            rows, shifts = self._shifts
            inside = (first <= rows) & (rows < first + shape[0])
            samples[rows[inside] - first] += shifts[inside]
        return samples

    @contextmanager
    def shifted(self, rows: NDArray[np.int64], shifts: Floats) -> Iterator[None]:
        """A context manager that shifts some rows of `normal`, for importance sampling.

        - `rows`: their numbers, each at most once.
        - `shifts`: what to add to each.
        """
        self._shifts = rows, shifts
        try:
            yield
        finally:
            self._shifts = None

    def _groups(self, first: int, shape: tuple[int, int]) -> tuple[Bits, slice]:
        count = shape[0] * shape[1]
        first_group, offset = divmod(first * shape[1], _GROUP)
        groups = np.empty(-(-(offset + count) // _GROUP) * _GROUP, np.uint32)
        _fill(self._state, first_group, groups.reshape(-1, _GROUP))
        return groups, slice(offset, offset + count)


@kernel(inline=True)
def philox(a: Word, b: Word, c: Word, d: Word, key0: Word, key1: Word) -> tuple[Word, ...]:
    """One block of Philox4x32-10."""
    low, half = np.uint64(0xFFFF_FFFF), np.uint64(32)
    for _ in range(10):
        first, second = np.uint64(0xD251_1F53) * (a & low), np.uint64(0xCD9E_8D57) * (c & low)
        a, b, c, d = (second >> half) ^ b ^ key0, second, (first >> half) ^ d ^ key1, first
        key0, key1 = key0 + np.uint64(0x9E37_79B9), key1 + np.uint64(0xBB67_AE85)
    return a & low, b & low, c & low, d & low


@kernel()
def _fill(state: Bits, first_group: int, runs: Bits) -> None:
    key0, key1, c, d = (
        np.uint64(state[0]),
        np.uint64(state[1]),
        np.uint64(state[2]),
        np.uint64(state[3]),
    )
    for group in range(len(runs)):
        for lane in range(_LANES):
            counter = np.uint64((first_group + group) * _LANES + lane)
            words = philox(counter, counter >> np.uint64(32), c, d, key0, key1)
            runs[group, lane] = words[0]
            runs[group, lane + _LANES] = words[1]
            runs[group, lane + 2 * _LANES] = words[2]
            runs[group, lane + 3 * _LANES] = words[3]


@kernel()
def _to_uniform(bits: Bits) -> None:
    for index in range(len(bits)):
        bits[index] = np.float32(np.float32(np.int32(bits[index])) * np.float32(2.0**-31)).view(
            np.uint32
        )


@kernel(inline=True)
def _polynomial(coefficients: tuple[np.float32, ...], x: np.float32) -> np.float32:
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


@kernel()
def _to_normal(runs: Bits) -> None:
    """Box–Muller in place. Calls to log, sin and cos would not vectorise, so series stand in."""
    pairs = _GROUP // 2
    for group in range(len(runs)):
        for lane in range(pairs):
            high, rest = runs[group, lane], runs[group, lane + pairs]
            fine = (np.float32(np.int32(rest & 255)) + np.float32(0.5)) * np.float32(2.0**-8)
            uniform = np.float32((np.float32(high) + fine) * np.float32(2.0**-32)).view(np.int32)
            # uniform = mantissa·2^exponent, with the mantissa between √½ and √2.
            exponent = np.int32(np.int32(uniform - 0x3F35_04F3) >> 23)
            mantissa = np.int32(uniform - (exponent << 23)).view(np.float32)
            z = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
            half_log = z * _polynomial(_ARTANH, z * z) + np.float32(exponent) * np.float32(
                0.34657359
            )
            radius = np.sqrt(np.float32(-4) * half_log)
            # 23 bits give an angle within ±π/2, and one more picks the half of the circle.
            angle = (np.float32(np.int32(np.int32(rest) >> 9)) + np.float32(0.5)) * np.float32(
                math.pi / 2**23
            )
            cosine = radius * _polynomial(_COSINE, angle * angle)
            sine = radius * angle * _polynomial(_SINE, angle * angle)
            runs[group, lane] = np.float32(-cosine if rest & 256 else cosine).view(np.uint32)
            runs[group, lane + pairs] = np.float32(sine).view(np.uint32)
