"""Find shorts by regressing single columns' outputs on the inputs, without the syndromes.

The syndromes are unreliable in reads that clip the ADC, and in rows with several faults. But no
healthy weight exceeds full scale, so a far larger coefficient in a column's output is a short.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import chdtri

from ecc.arrays import Floats
from sim.accelerator.estimation.regression import Regression, normal_equations, significant_rows

#: A weight beyond this many times full scale is a short.
SHORT_SIZE = 2.0
#: The chance that a healthy tile has any row reported.
FALSE_REPORT_RATE = 1e-3
# The prior variance of a healthy weight.
_HEALTHY_VARIANCE = 0.25
# A quick estimate above so many times full scale calls for the full test.
_SUSPICIOUS_WEIGHT = 1.5
# A column is reported if, in more than this share of reads, it clips on rows that cannot be fitted.
_OFTEN = 0.01


@dataclass(frozen=True)
class ShortedColumn:
    """A column that holds a short, or that clips the ADC too often to rule one out."""

    position: int
    #: The rows with a short, each with its weight. Empty if the column clips too much to tell.
    shorts: dict[int, float]


def may_hold_a_short(inputs: Floats, outputs: Floats) -> bool:
    """Whether any column of `outputs` may hold a short, by a quick regression on each row alone."""
    means = np.ones(len(inputs), inputs.dtype) @ inputs / len(inputs)
    squares = np.einsum("ij,ij->j", inputs, inputs)
    spreads = squares - len(inputs) * means**2
    slopes = np.abs(inputs.T @ (outputs - outputs.mean(axis=0))).max(axis=1)
    # A row that is driven the same in every read has no slope to show.
    return bool(
        ((slopes > _SUSPICIOUS_WEIGHT * spreads) | (spreads < 1e-2 * squares))[squares > 0].any()
    )


def shorted_columns(
    inputs: Floats,
    outputs: Floats,
    at_rails: NDArray[np.bool_],
    weights: Floats,
    adc_range: ArrayLike,
) -> Iterator[ShortedColumn]:
    """Yield each column that holds a short, or that clips the ADC too often to rule one out.

    A healthy column also clips when its inputs outgrow the calibration, as they do behind a faulty
    layer. It is left alone, since a spare would clip just the same.

    `at_rails` marks the outputs that clipped. `weights` has each read's weighting in the fit.
    """
    rows = inputs.shape[1]
    ranges = np.broadcast_to(adc_range, outputs.shape[1])
    threshold = float(chdtri(1, FALSE_REPORT_RATE / rows))
    gram, moments = normal_equations(inputs, outputs, weights)

    def largest_weights(gram: Floats, moments: Floats) -> Floats:
        """Return each column's largest absolute weight, as estimated by ridge regression."""
        ridge = max(1 / _HEALTHY_VARIANCE, 1e-12 * np.trace(gram))
        largest: Floats = np.abs(np.linalg.solve(gram + ridge * np.eye(rows), moments)).max(axis=0)
        return largest

    def oversized(output: Floats, read_weights: Floats) -> dict[int, float]:
        """Return {row: fitted weight} for one column's weights that are as large as a short."""
        evidence = Regression.of(inputs, output, read_weights).against(_HEALTHY_VARIANCE)
        return {
            effect.row: float(effect.coefficients[0])
            for effect in significant_rows(evidence, threshold)
            if abs(effect.coefficients[0]) > SHORT_SIZE and not effect.has_rival
        }

    suspects = at_rails.any(axis=0) | (largest_weights(gram, moments) > _SUSPICIOUS_WEIGHT)
    for position in np.flatnonzero(suspects).tolist():
        clipped = at_rails[:, position]
        output = outputs[:, position : position + 1]
        # Taking the clipped reads back out of the sums is cheaper than summing the others.
        lost_gram, lost_moments = normal_equations(
            inputs[clipped], output[clipped], weights[clipped]
        )
        kept = gram - lost_gram
        shorts = {}
        if largest_weights(kept, moments[:, position] - lost_moments[:, 0]) > _SUSPICIOUS_WEIGHT:
            shorts = oversized(output, weights * ~clipped)
        # A row that clips whenever it is driven leaves no trace in the other reads. The clipped
        # values then have to do, although they understate it.
        hidden = (np.diag(kept) < threshold) & (np.diag(lost_gram) >= threshold)
        if hidden.any():
            guesses = oversized(output, np.where(clipped, (4 / ranges[position]) ** 2, weights))
            # A true short pushes towards the rail. A rare row that only met another short's
            # clipping would seem to pull back what the rail cut off.
            pushes = inputs[clipped].T @ output[clipped, 0]
            shorts = {
                row: size for row, size in guesses.items() if hidden[row] and size * pushes[row] > 0
            } | shorts
        unexplained = inputs[np.ix_(clipped, hidden)].any(axis=1).sum() > _OFTEN * len(inputs)
        if shorts or unexplained:
            yield ShortedColumn(position, shorts)
