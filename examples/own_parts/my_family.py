"""A code family of your own: the columns of H wind up a hemisphere in a spiral."""

import numpy as np

import ecc


def spiral(n: int, turn: float = 2.39996) -> ecc.Code:
    """`turn` is the angle from one column to the next, in radians."""
    heights = (np.arange(n) + 0.5) / n
    angles = turn * np.arange(n)
    radii = np.sqrt(1 - heights**2)
    return ecc.Code([radii * np.cos(angles), radii * np.sin(angles), heights])
