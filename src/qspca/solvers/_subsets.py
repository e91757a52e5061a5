"""Least squares on chosen predictors: what the greedy solvers share.

They measure every predictor in its own deviation, so units do not matter. A row of predictors is padded with its
target.
"""

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance
from qspca._runtime.jit import kernel
from qspca._runtime.runner import spans
from qspca.solvers._contract import residual_vectors

#: A gain below this share of the target's variance is rounding.
NO_GAIN = 1e-13
# A predictor with less than this share of its variance outside the span of earlier ones counts as dependent.
_DEPENDENT = 1e-10
# Matrices are formed in batches of 1 MB, which stay in cache.
_MOST_ENTRIES = 2**17


def slopes(covariance: Covariance, targets: Indices, index: Indices, beta: Floats) -> Floats:
    """Each residual's covariance with every standardised variable, of shape (b, d); zero at the target."""
    out = covariance.combine(*residual_vectors(targets, index, beta)) * covariance.inverse_deviations
    out[np.arange(len(targets)), targets] = 0.0
    return out


def fit_subsets(covariance: Covariance, targets: Indices, index: Indices) -> tuple[Floats, Floats]:
    """Coefficients, and the variance they explain. A predictor that earlier ones span gets zero."""
    both = np.column_stack([targets, index])
    beta, explained = np.zeros(index.shape), np.zeros(len(targets))
    for part in spans(len(targets), _MOST_ENTRIES // both.shape[1] ** 2):
        _fit(covariance.submatrices(both[part]), both[part], beta[part], explained[part])
    return beta, explained


@kernel
def _fit(grams: Floats, variables: Indices, beta: Floats, explained: Floats) -> None:
    """Cholesky factors that skip dependent predictors. Position 0 of each matrix is the target."""
    m = grams.shape[1]
    factor, kept, scores, inverse = np.empty((m, m)), np.empty(m, np.int64), np.empty(m), np.empty(m)
    for b in range(len(grams)):
        gram, size = grams[b], 0
        for j in range(1, m):
            if variables[b, j] == variables[b, 0]:
                continue
            row, left, score = factor[size], gram[j, j], gram[j, 0]
            for a in range(size):
                earlier, total = factor[a], gram[j, kept[a]]
                for c in range(a):
                    total -= earlier[c] * row[c]
                row[a] = total * inverse[a]
                left -= row[a] * row[a]
                score -= row[a] * scores[a]
            if left > _DEPENDENT * gram[j, j]:
                inverse[size] = 1.0 / np.sqrt(left)
                kept[size], scores[size] = j, score * inverse[size]
                explained[b] += scores[size] * scores[size]
                size += 1
        for a in range(size - 1, -1, -1):
            value = beta[b, kept[a] - 1] = scores[a] * inverse[a]
            for c in range(a):
                scores[c] -= factor[a, c] * value
