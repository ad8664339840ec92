"""Find the shorts in columns that clip the ADC, whose syndromes say nothing reliable.

Each such column is examined alone. No healthy weight exceeds full scale, so a far larger
coefficient in the column's own output is a short.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from ecc.arrays import Floats
from sim.accelerator.regression import Regression, normal_equations, significant_rows

#: A weight beyond this many times full scale is a short.
SHORT_SIZE = 2.0
_HEALTHY_VARIANCE = 0.25
_WORTH_A_LOOK = 1.5
_OFTEN = 0.01


@dataclass(frozen=True)
class ClippingColumn:
    position: int
    #: The rows with a short, each with its weight.
    shorts: dict[int, float]


def faulty_clipping_columns(
    inputs: Floats,
    outputs: Floats,
    at_rails: NDArray[np.bool_],
    weights: Floats,
    adc_range: float,
    false_report_rate: float,
) -> Iterator[ClippingColumn]:
    """Those with a short, and those that clip too much to be shown healthy.

    A healthy column also clips when its inputs outgrow the calibration, as they do behind a faulty
    layer. It is left alone, since a spare would clip just the same.
    """
    if not at_rails.any():
        return
    rows = inputs.shape[1]
    threshold = float(chdtri(1, false_report_rate / rows))
    gram, moments = normal_equations(inputs, outputs, weights)

    def oversized(output: Floats, read_weights: Floats) -> dict[int, float]:
        evidence = Regression.of(inputs, output, read_weights).against(_HEALTHY_VARIANCE)
        return {
            effect.row: float(effect.coefficients[0])
            for effect in significant_rows(evidence, threshold)
            if abs(effect.coefficients[0]) > SHORT_SIZE and not effect.has_rival
        }

    for position in np.flatnonzero(at_rails.any(axis=0)).tolist():
        clipped, output = at_rails[:, position], outputs[:, position : position + 1]
        # A first look that costs only the clipped reads: take them back out of the sums.
        lost_gram, lost_moments = normal_equations(
            inputs[clipped], output[clipped], weights[clipped]
        )
        kept = gram - lost_gram
        estimates = np.linalg.solve(
            kept + np.eye(rows) / _HEALTHY_VARIANCE, moments[:, position] - lost_moments[:, 0]
        )
        shorts = {}
        if np.abs(estimates).max() > _WORTH_A_LOOK:
            shorts = oversized(output, weights * ~clipped)
        # A row that clips whenever it is driven leaves no trace in the other reads. The clipped
        # values then have to do, although they understate it.
        hidden = (np.diag(kept) < threshold) & (np.diag(lost_gram) >= threshold)
        if hidden.any():
            guesses = oversized(output, np.where(clipped, (4 / adc_range) ** 2, weights))
            shorts = {row: size for row, size in guesses.items() if hidden[row]} | shorts
        unexplained = inputs[np.ix_(clipped, hidden)].any(axis=1).sum() > _OFTEN * len(inputs)
        if shorts or unexplained:
            yield ClippingColumn(position, shorts)
