"""A beam search for the faulty cells of one row, given their priors and the row's syndrome.

The cells are taken one at a time, each as healthy or in one of its fault modes. Within a hypothesis
the errors are Gaussian, so they are integrated out by updates of rank one. When there are too many
hypotheses, they are thinned by the resampling of Fearnhead and Clifford (JRSS B, 2003), which keeps
the likely ones and leaves the rest unbiased.

The syndrome is scaled so that the noise in it is white, with variance 1.
"""

import numpy as np

from ecc.arrays import Floats, Integers
from ecc.jit import inlined, vector_kernel

#: The most hypotheses that are followed at once.
MOST_KEPT = 64
# A hypothesis that is this much less likely than all of them together is dropped.
_NEGLIGIBLE = 1e-5


def search_row(
    syndrome: Floats,
    signatures: Floats,
    priors: Floats,
    means: Floats,
    variances: Floats,
    centres: Floats,
    unforeseen: Floats,
    log_determinant: float,
) -> tuple[Floats, float]:
    """Compute the posterior of each cell's error in one row, by a beam search over fault sets.

    `signatures` is r × cells. `priors`, `means` and `variances` are modes × cells, where mode 0 is
    a healthy cell. Until the search reaches a cell, its error is taken to be its entry in
    `centres`. `unforeseen` is the precision matrix, with its `log_determinant`, of a syndrome that
    still holds a fault or two.

    Returns a table with a column for each cell: its error's mean and mean square, and then each
    mode's probability. Also returns the row's log-likelihood.
    """
    modes, cells = priors.shape
    r = len(syndrome)
    rest = syndrome - signatures @ centres
    # A hypothesis is a column of this, so that each step is a loop over all of them. It has two
    # models: as it stands, and allowing for faults in the cells to come. The rows are each model's
    # precision, the residual, and each model's log-weight.
    states = np.zeros((2, 2 * r * r + r + 2, MOST_KEPT))
    fits = -0.5 * (rest @ rest), 0.5 * (log_determinant - rest @ unforeseen @ rest)
    states[0, :, 0] = np.concatenate([np.eye(r).ravel(), unforeseen.ravel(), rest, fits])
    all_healthy = np.append(np.cumprod(priors[0, :0:-1])[::-1], 1.0)
    parents = np.zeros((cells, MOST_KEPT), np.int64)
    scratch = np.empty((2 * r + 4, MOST_KEPT))
    children = np.empty((5, modes, MOST_KEPT))
    count = _advance(
        states,
        signatures,
        priors,
        means - centres,
        variances,
        all_healthy,
        parents,
        scratch,
        children,
    )
    final = states[cells % 2]
    totals = final[-2, :count]
    shares = np.exp(totals - totals.max())
    shares[shares <= 1e-4] = 0.0
    moments = np.zeros((modes + 2, cells))
    total = shares.sum()
    space = np.empty((3 + 2 * modes, cells))
    _add_moments(
        moments, shares / total, final, parents, signatures, priors, means, variances, space
    )
    return moments, float(totals.max() + np.log(total))


@vector_kernel
def _advance(
    states: Floats,
    signatures: Floats,
    priors: Floats,
    shifts: Floats,
    variances: Floats,
    all_healthy: Floats,
    parents: Integers,
    scratch: Floats,
    children: Floats,
) -> int:
    """Run the beam search over a row's cells. Return the number of surviving hypotheses.

    Each hypothesis, a set of faults, is extended by one cell at a time, and then the beam is
    resampled.
    """
    modes, cells = priors.shape
    r = len(signatures)
    count = 1
    residual = 2 * r * r
    weight = 2 * r * r + r
    length, along = 2 * r, 2 * r + 2  # Rows of `scratch`, after each model's P·s.
    exponents, roots, shares = children[0:2], children[2:4], children[4]
    for cell in range(cells):
        old, new = states[cell % 2], states[1 - cell % 2]
        for row in range(len(scratch)):
            for h in range(count):
                scratch[row, h] = 0.0
        for model in range(2):
            for a in range(r):
                for b in range(r):
                    entry = signatures[b, cell]
                    for h in range(count):
                        scratch[model * r + a, h] += old[(model * r + a) * r + b, h] * entry
                entry = signatures[a, cell]
                for h in range(count):
                    scratch[length + model, h] += scratch[model * r + a, h] * entry
                    scratch[along + model, h] += scratch[model * r + a, h] * old[residual + a, h]

        best = -np.inf
        for model in range(2):
            for mode in range(modes):
                shift, variance = shifts[mode, cell], variances[mode, cell]
                for h in range(count):
                    exponent, root = _gain(
                        scratch[length + model, h], scratch[along + model, h], shift, variance
                    )
                    exponents[model, mode, h] = old[weight + model, h] + exponent
                    roots[model, mode, h] = root
                if priors[mode, cell] > 0 and (model == 0 or all_healthy[cell] < 1):
                    for h in range(count):
                        best = max(best, exponents[model, mode, h])
        for mode in range(modes):
            first = priors[mode, cell] * all_healthy[cell]
            second = priors[mode, cell] - first
            for h in range(count):
                shares[mode, h] = first * roots[0, mode, h] * _exp(
                    exponents[0, mode, h] - best
                ) + second * roots[1, mode, h] * _exp(exponents[1, mode, h] - best)

        floor = _floor(shares, count)
        offset = (0.618034 * cell) % 1
        kept = 0
        log_health = np.log(priors[0, cell])
        per_floor = 1 / floor
        for mode in range(modes):
            shift, variance = shifts[mode, cell], variances[mode, cell]
            for h in range(count):
                chance = min(shares[mode, h] * per_floor, 1.0)
                offset += chance
                if offset < 1 or kept == MOST_KEPT:
                    continue
                offset -= 1
                parents[cell, kept] = mode * MOST_KEPT + h
                for row in range(weight):
                    new[row, kept] = old[row, h]
                for model in range(2):
                    gained = log_health
                    if mode or chance < 1:
                        gained = np.log(priors[mode, cell] * roots[model, mode, h] / chance)
                    new[weight + model, kept] = exponents[model, mode, h] + gained
                    if variance:
                        step = variance * roots[model, mode, h] ** 2
                        for a in range(model * r, model * r + r):
                            for b in range(r):
                                lost = step * scratch[a, h] * scratch[model * r + b, h]
                                new[a * r + b, kept] -= lost
                if shift:
                    for a in range(r):
                        new[residual + a, kept] -= shift * signatures[a, cell]
                kept += 1
        count = kept
    return count


@inlined
def _floor(shares: Floats, count: int) -> float:
    """Return the resampling threshold that leaves at most about `MOST_KEPT` hypotheses in the beam.

    `shares` has the unnormalised probability of each fault mode added to each of `count`
    hypotheses. One above the threshold is kept, and any other with probability share / threshold.
    """
    floor = 0.0
    for mode in range(len(shares)):
        for h in range(count):
            floor += _NEGLIGIBLE * shares[mode, h]
    while True:
        above, below = 0.0, 0.0
        for mode in range(len(shares)):
            for h in range(count):
                above += 1.0 if shares[mode, h] >= floor else 0.0
                below += shares[mode, h] if shares[mode, h] < floor else 0.0
        if not above + below / floor > MOST_KEPT * (1 + 1e-9):
            return floor
        floor = max(1.05 * floor, below / (MOST_KEPT - above) if above < MOST_KEPT else 4 * floor)


@vector_kernel
def _add_moments(
    moments: Floats,
    shares: Floats,
    states: Floats,
    parents: Integers,
    signatures: Floats,
    priors: Floats,
    means: Floats,
    variances: Floats,
    space: Floats,
) -> None:
    """Add each cell's posterior moments to `moments`, averaged over the search's hypotheses.

    `shares` holds the hypotheses' probabilities. Within each hypothesis, a cell's fault modes are
    weighed again with all the other cells held fixed.
    """
    modes, cells = priors.shape
    r = len(signatures)
    length, along, scale = space[0], space[1], space[2]
    odds, roots = space[3 : 3 + modes], space[3 + modes :]
    for h in range(len(shares)):
        if not shares[h]:
            continue
        for cell in range(cells):
            length[cell], along[cell], scale[cell] = 0.0, 0.0, -np.inf
        for a in range(r):
            for b in range(r):
                entry = states[a * r + b, h]
                pulled = entry * states[2 * r * r + b, h]
                for cell in range(cells):
                    length[cell] += entry * signatures[a, cell] * signatures[b, cell]
                    along[cell] += pulled * signatures[a, cell]
        place = h
        for cell in range(cells - 1, -1, -1):
            mode, place = parents[cell, place] // MOST_KEPT, parents[cell, place] % MOST_KEPT
            if mode:
                left = max(1 - variances[mode, cell] * length[cell], 1e-12)
                along[cell] = (along[cell] + length[cell] * means[mode, cell]) / left
                length[cell] /= left
        for mode in range(modes):
            for cell in range(cells):
                exponent, roots[mode, cell] = _gain(
                    length[cell], along[cell], means[mode, cell], variances[mode, cell]
                )
                odds[mode, cell] = exponent
                scale[cell] = max(scale[cell], exponent if priors[mode, cell] > 0 else -np.inf)
        for mode in range(modes):
            for cell in range(cells):
                likelihood = roots[mode, cell] * _exp(odds[mode, cell] - scale[cell])
                odds[mode, cell] = priors[mode, cell] * likelihood
        for mode in range(modes):
            for cell in range(cells):
                scale[cell] = odds[mode, cell] + (scale[cell] if mode else 0.0)
        for mode in range(1, modes):
            for cell in range(cells):
                variance = variances[mode, cell] * roots[mode, cell] ** 2
                mean = means[mode, cell] + variance * (
                    along[cell] - length[cell] * means[mode, cell]
                )
                chance = shares[h] * odds[mode, cell] / scale[cell]
                moments[0, cell] += chance * mean
                moments[1, cell] += chance * (mean**2 + variance)
                moments[2 + mode, cell] += chance


@inlined
def _gain(length: float, along: float, mean: float, variance: float) -> tuple[float, float]:
    """Return the likelihood ratio of an error N(`mean`, `variance`) in a cell, against no error.

    The result is a pair (x, y), which stands for the ratio exp(x)·y. `length` is sᵀPs and `along`
    is sᵀP·residual, where s is the cell's whitened syndrome for an error of 1, and P is the
    precision matrix without the cell's error.
    """
    shrinking = 1 / (1 + variance * max(length, 0.0))
    fitted = variance * along**2 + 2 * along * mean - length * mean**2
    return 0.5 * fitted * shrinking, np.sqrt(shrinking)


@inlined
def _exp(x: float) -> float:
    """Return exp(x) to six digits, for x ≤ 0. Unlike the library's exp, this one vectorises."""
    x = min(max(x, -600.0), 0.0)
    power = np.rint(x * 1.4426950408889634)
    y = x - power * 0.6931471805599453
    series = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720))))))
    return float(series * np.int64((np.int32(power) + 1023) << 52).view(np.float64))
