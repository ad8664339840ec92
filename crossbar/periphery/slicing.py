"""Cut a magnitude into digits: weights across several devices, or inputs across several reads."""

from dataclasses import dataclass

import numpy as np

from crossbar.jit import Floats


@dataclass(frozen=True)
class Slicing:
    """A magnitude of `total_bits` bits, `bits` at a time, the most significant first.

    Each digit keeps the sign, and has its own full scale at 1.

    >>> slicing = Slicing(total_bits=4, bits=2)
    >>> digits = slicing.split(np.array([[-9 / 15]]))
    >>> 3 * digits.ravel(), 15 * slicing.shares
    (array([-2., -1.]), array([12.,  3.]))
    """

    total_bits: int
    bits: int

    @property
    def count(self) -> int:
        """The number of slices."""
        return -(-self.total_bits // self.bits)

    @property
    def shares(self) -> Floats:
        """Each digit's significance: the factor on it in the sum that gives the value back."""
        places = 2.0 ** (self.bits * np.arange(self.count)[::-1])
        shares: Floats = places * (2**self.bits - 1) / (2**self.total_bits - 1)
        return shares

    def split(self, values: Floats) -> Floats:
        """The digits of a × b `values` between −1 and 1, as a × `count` × b."""
        whole = np.int32 if self.total_bits < 31 else np.int64
        levels = np.rint(np.abs(values, dtype=np.float64) * (2**self.total_bits - 1)).astype(whole)
        shifts = self.bits * np.arange(self.count, dtype=whole)[::-1, None]
        digits: Floats = ((levels[:, None] >> shifts) & (2**self.bits - 1)).astype(values.dtype)
        digits *= np.sign(values)[:, None] / (2**self.bits - 1)
        return digits
