"""Which cells of a row are faulty, given their marks and the row's syndrome.

The cells are taken one at a time, each healthy or in one of its modes. Within a hypothesis the
errors are Gaussian, so they are integrated out by updates of rank one. When there are too many
hypotheses, they are thinned by the resampling of Fearnhead and Clifford (JRSS B, 2003), which keeps
the likely ones and leaves the rest unbiased.

The syndrome is scaled so that the noise in it is white, with variance 1.
"""

import numpy as np

from ecc.arrays import Floats, Integers
from ecc.jit import kernel

_MOST_HYPOTHESES = 64
# A hypothesis that is this much less likely than all of them together is dropped.
_NEGLIGIBLE = 1e-5


@kernel
def search_row(
    syndrome: Floats,
    signatures: Floats,
    log_priors: Floats,
    means: Floats,
    variances: Floats,
    centres: Floats,
    unforeseen: Floats,
    log_determinant: float,
) -> tuple[Floats, float]:
    """`signatures` is cells × r. The three after it are cells × modes, and mode 0 is health.

    Until a cell's turn comes, its error is taken to be its entry in `centres`.
    `unforeseen` is the precision, with its `log_determinant`, of a syndrome that holds a fault or
    two. Returns for each cell its error's first two moments and then each mode's probability, and
    the row's log-likelihood.
    """
    cells, modes, r = len(log_priors), log_priors.shape[1], len(syndrome)
    # Each hypothesis has two models: as it stands, and allowing for faults in the cells to come.
    precisions = np.zeros((2, _MOST_HYPOTHESES, 2, r, r))
    residuals = np.zeros((2, _MOST_HYPOTHESES, r))
    fits = np.zeros((2, _MOST_HYPOTHESES, 2))
    weights = np.zeros((2, _MOST_HYPOTHESES))
    parents = np.zeros((cells, _MOST_HYPOTHESES), np.int64)
    precisions[0, 0, 0], precisions[0, 0, 1] = np.eye(r), unforeseen
    syndrome = syndrome - (signatures * centres.reshape(-1, 1)).sum(axis=0)
    residuals[0, 0] = syndrome
    for model in range(2):
        fits[0, 0, model] = -0.5 * _product(
            syndrome, precisions[0, 0, model], syndrome, np.empty(r)
        )
    fits[0, 0, 1] += 0.5 * log_determinant

    count, now, all_healthy = 1, 0, log_priors[:, 0].sum()
    pulled = np.empty((_MOST_HYPOTHESES, 2, r))
    lengths, child_fits = np.empty((_MOST_HYPOTHESES, 2)), np.empty((_MOST_HYPOTHESES * modes, 2))
    scores = np.empty(_MOST_HYPOTHESES * modes)
    for cell in range(cells):
        all_healthy = min(0.0, all_healthy - log_priors[cell, 0]) if cell < cells - 1 else 0.0
        ahead = np.log1p(-np.exp(all_healthy))
        for h in range(count):
            for model in range(2):
                precision = precisions[now, h, model]
                length = _product(signatures[cell], precision, signatures[cell], pulled[h, model])
                lengths[h, model], along = length, _dot(pulled[h, model], residuals[now, h])
                for mode in range(modes):
                    shift = means[cell, mode] - centres[cell]
                    gain = _gain(length, along, shift, variances[cell, mode])
                    child_fits[h * modes + mode, model] = fits[now, h, model] + gain
            for mode in range(modes):
                child = h * modes + mode
                if log_priors[cell, mode] == -np.inf:
                    scores[child] = -np.inf
                    continue
                outlook = np.logaddexp(
                    all_healthy + child_fits[child, 0], ahead + child_fits[child, 1]
                )
                scores[child] = weights[now, h] + log_priors[cell, mode] + outlook
        kept, boosts = _thinned(scores[: count * modes], (0.618034 * cell) % 1)
        new = 1 - now
        for place in range(len(kept)):
            h, mode = kept[place] // modes, kept[place] % modes
            parents[cell, place] = kept[place]
            weights[new, place] = weights[now, h] + log_priors[cell, mode] + boosts[place]
            for model in range(2):
                fits[new, place, model] = child_fits[kept[place], model]
                step = variances[cell, mode] / (1 + variances[cell, mode] * lengths[h, model])
                for a in range(r):
                    for b in range(r):
                        lost = step * pulled[h, model, a] * pulled[h, model, b]
                        precisions[new, place, model, a, b] = precisions[now, h, model, a, b] - lost
            for a in range(r):
                residuals[new, place, a] = (
                    residuals[now, h, a] - (means[cell, mode] - centres[cell]) * signatures[cell, a]
                )
        count, now = len(kept), new

    totals = weights[now, :count] + fits[now, :count, 0]
    shares = np.exp(totals - totals.max())
    total = shares[shares > 1e-4].sum()
    moments = np.zeros((cells, modes + 2))
    for h in range(count):
        if shares[h] <= 1e-4:
            continue
        place = h
        for cell in range(cells - 1, -1, -1):
            place, mode = parents[cell, place] // modes, parents[cell, place] % modes
            length = _product(
                signatures[cell], precisions[now, h, 0], signatures[cell], pulled[0, 0]
            )
            along = _dot(pulled[0, 0], residuals[now, h])
            # Take the cell back out, and weigh its modes afresh against the other cells'.
            left = max(1 - variances[cell, mode] * length, 1e-12)
            length, along = length / left, (along + length * means[cell, mode]) / left
            _add_moments(
                moments[cell],
                shares[h] / total,
                length,
                along,
                log_priors[cell],
                means[cell],
                variances[cell],
                scores,
            )
    return moments, totals.max() + np.log(total)


@kernel
def _add_moments(
    moments: Floats,
    share: float,
    length: float,
    along: float,
    log_priors: Floats,
    means: Floats,
    variances: Floats,
    odds: Floats,
) -> None:
    best, total = -np.inf, 0.0
    for mode in range(len(log_priors)):
        odds[mode] = log_priors[mode] + _gain(length, along, means[mode], variances[mode])
        best = max(best, odds[mode])
    for mode in range(len(log_priors)):
        odds[mode] = np.exp(odds[mode] - best)
        total += odds[mode]
    for mode in range(1, len(log_priors)):
        variance = variances[mode] / (1 + variances[mode] * length)
        mean = means[mode] + variance * (along - length * means[mode])
        chance = share * odds[mode] / total
        moments[0] += chance * mean
        moments[1] += chance * (mean**2 + variance)
        moments[2 + mode] += chance


@kernel
def _gain(length: float, along: float, mean: float, variance: float) -> float:
    """The log-likelihood that an error N(mean, variance) adds, along a signature s.

    `length` is sᵀPs and `along` is sᵀP·residual, for the precision P before it.
    """
    if variance == 0 and mean == 0:
        return 0.0
    growth = 1 + variance * length
    fitted = variance * along**2 + 2 * along * mean - length * mean**2
    return float(0.5 * (fitted / growth - np.log(growth)))


@kernel
def _thinned(scores: Floats, offset: float) -> tuple[Integers, Floats]:
    """Those that are kept, and the log of the factor by which each one's weight grows."""
    shares = np.exp(scores - scores.max())
    floor = _NEGLIGIBLE * shares.sum()
    while True:  # Raise the floor until the shares above it, and all below over it, just fit.
        above, below = 0, 0.0
        for share in shares:
            above += share >= floor
            below += share if share < floor else 0.0
        if above + below / floor <= _MOST_HYPOTHESES * (1 + 1e-9):
            break
        floor = max(
            1.05 * floor,
            below / max(_MOST_HYPOTHESES - above, 1) if above < _MOST_HYPOTHESES else 4 * floor,
        )
    kept, boosts, count = np.empty(_MOST_HYPOTHESES, np.int64), np.zeros(_MOST_HYPOTHESES), 0
    for index in range(len(shares)):
        offset += shares[index] / floor if shares[index] < floor else 1.0
        if offset >= 1 and count < _MOST_HYPOTHESES:
            offset -= 1
            kept[count], boosts[count] = index, max(0.0, np.log(floor / shares[index]))
            count += 1
    return kept[:count], boosts[:count]


@kernel
def _product(left: Floats, matrix: Floats, right: Floats, out: Floats) -> float:
    """leftᵀ·matrix·right. It leaves matrix·right in `out`."""
    for row in range(len(out)):
        out[row] = _dot(matrix[row], right)
    return _dot(left, out)


@kernel
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total
