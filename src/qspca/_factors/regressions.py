"""The first pass over the pairs of variables: each one's gain Q, and its strongest correlations."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance, Gram
from qspca._ranking import largest
from qspca._runtime.runner import Runner, spans
from qspca.solvers._contract import GramSolver, gains_of

#: Up to this many variables, each is regressed on all the others. The cost of that grows as their square.
WIDEST_THOROUGH = 5000
# Beyond that width, each is regressed within a block of this many cells, but of no fewer or more variables than these.
# With many rows a block costs more and matters less, as even a weak group then shapes the eigenvectors.
_BLOCK_CELLS, _BLOCK_VARIABLES = 10**6, (400, 1000)
# Predictors in one regression. The Lasso seldom lets in more, and further ones add mostly noise to Q.
_PREDICTORS = 10
# No variable counts as more than this share common, or a few would outweigh all the rest.
_MOST_COMMUNALITY = 0.98


class Regressions(NamedTuple):
    """What the regression of each variable on a few others says of it."""

    q: Floats
    #: (d, d): row j holds the coefficients of variable j's predictors.
    coefficients: sp.csr_array
    #: The variable that it correlates with most, and its largest and second largest absolute correlation.
    nearest: Indices
    first_correlation: Floats
    second_correlation: Floats
    #: The sum of squares of its ten largest.
    row_energy: Floats
    #: Zero where the solver converged.
    shortfall: Floats

    def shares(self, covariance: Covariance) -> Floats:
        """The share of each variable's variance that it has in common with a group.

        One near-copy gives a Q near 1 but is no group. If three variables share a factor, the communality of one is
        about its correlation with either other, so its second strongest correlation is a cap.
        """
        shares = np.minimum(self.q * covariance.inverse_deviations**2, self.second_correlation)
        return np.clip(shares, 0.0, _MOST_COMMUNALITY)

    def noise_weights(self, covariance: Covariance, variances: Floats) -> Floats:
        """Weights that even out the variables' own noise; `variances` are those before any background was removed.

        Dividing by the noise deviation, as maximum likelihood does, cuts the sampling error of the eigenvectors,
        which grows as d / n. With many rows there is little to cut, and the weights would only favour tight clusters
        over broader groups. So they are tempered by the square of ``d / (d + n)``.
        """
        varying = covariance.diagonal > 0
        noise_shares = (1 - self.shares(covariance))[varying] * covariance.diagonal[varying] / variances[varying]
        weights = np.zeros(len(variances))
        weights[varying] = noise_shares ** (-((varying.sum() / (varying.sum() + covariance.n_samples)) ** 2) / 2)
        return weights

    def smoothed(self, loadings: Floats, weights: Floats) -> Floats:
        """Each loading, of the variables times `weights`, averaged with what the variable's predictors imply for it."""
        unweighted = np.divide(loadings, weights, out=np.zeros_like(loadings), where=weights > 0)
        return (loadings + (self.coefficients @ unweighted.T).T * weights) / 2


def n_predictors(covariance: Covariance) -> int:
    """In one regression. With few rows, more than a quarter as many would fit anything."""
    return max(1, min(_PREDICTORS, covariance.n_features - 1, covariance.n_samples // 4))


def block_size(covariance: Covariance) -> int:
    """How many others a variable of a very wide table is compared with at a time."""
    return int(np.clip(_BLOCK_CELLS // covariance.n_samples, *_BLOCK_VARIABLES))


def regress_on_all(covariance: Covariance, solver: GramSolver, runner: Runner) -> Regressions:
    """Each variable on all the others."""
    laid_out = solver._laid_out(covariance, runner)
    if laid_out.is_stored and laid_out.n_features <= WIDEST_THOROUGH:  # done sooner than it is sent to a cluster
        parts: Iterator[_Part] = runner.map(partial(_regress_block, solver, laid_out), laid_out.blocks(), "Regressions")
    else:
        parts = laid_out.map_blocks(partial(_regress_block, solver), runner, "Regressions")
    return _assembled(list(parts), np.arange(covariance.n_features))


def regress_within_blocks(covariance: Covariance, leading: Floats, solver: GramSolver, runner: Runner) -> Regressions:
    """Each variable on those that resemble it, in time linear in their number."""
    blocks = blocks_by_resemblance(covariance, leading)
    parts = runner.map(partial(_regress_among, covariance, solver), blocks, "Regressions")
    return _assembled(list(parts), np.concatenate(blocks))


def blocks_by_resemblance(covariance: Covariance, leading: Floats) -> list[Indices]:
    """The variables, sorted by which of the `leading` eigenvectors they load on most, then second most, and so on.

    That brings a strong group together. For a group too weak to shape the eigenvectors it is a locality-sensitive hash.
    """
    # Three levels give thousands of cells, enough to cut a million variables into blocks. Within a cell, the size of
    # the first loading decides, so that the order of the columns does not.
    strongest = [np.argsort(-np.abs(leading[:, span]), axis=0)[:3] for span in spans(leading.shape[1], 2**16)]
    is_constant = covariance.diagonal == 0  # these go last, and fill no block of others
    order = np.lexsort((np.abs(leading[0]).round(9), *np.hstack(strongest)[::-1], is_constant))
    return [order[span] for span in spans(len(order), block_size(covariance))]


class _Part(NamedTuple):
    index: Indices  # type: ignore[assignment]
    coefficients: Floats
    q: Floats
    nearest: Indices
    first_correlation: Floats
    second_correlation: Floats
    row_energy: Floats
    shortfall: Floats


def _regress_among(covariance: Covariance, solver: GramSolver, variables: Indices) -> _Part:
    gram = Gram(covariance.submatrix(variables), covariance.n_samples)
    part = _regress_block(solver, gram, slice(0, len(variables)))
    return part._replace(index=variables[part.index], nearest=variables[part.nearest])


def _regress_block(solver: GramSolver, covariance: Covariance, block: slice) -> _Part:
    targets, d = np.arange(block.start, block.stop), covariance.n_features
    if d == 1:
        return _Part(targets[:, None], np.zeros((1, 1)), np.zeros(1), targets, *np.zeros((4, 1)))
    covariance = covariance.with_cached_rows(block)
    k = n_predictors(covariance)
    index, coefficients, shortfall = solver.regress(covariance, targets, k)
    rows, units = covariance.sketch_rows(block), covariance.inverse_deviations
    nearest = largest(rows, units, min(_PREDICTORS + 1, d))
    sizes = np.abs(np.take_along_axis(rows, nearest, axis=1)) * units[nearest] * units[targets, None]
    sizes[nearest == targets[:, None]] = 0.0
    partners, others = nearest[np.arange(len(targets)), sizes.argmax(axis=1)], -np.sort(-sizes, axis=1)
    q = gains_of(covariance, targets, index, coefficients)
    return _Part(
        index, coefficients, q, partners, others[:, 0].copy(), others[:, 1].copy(), np.sum(others**2, axis=1), shortfall
    )


def _assembled(parts: list[_Part], targets: Indices) -> Regressions:
    """`parts` hold the regressions of `targets`, in that order."""
    d, place = len(targets), np.argsort(targets)
    widths = np.concatenate([np.full(len(part.q), part.index.shape[1]) for part in parts])
    index, values = (np.concatenate([part[field].ravel() for part in parts]) for field in (0, 1))
    coefficients = sp.csr_array((values, index, np.append(0, np.cumsum(widths))), shape=(d, d))[place]
    coefficients.eliminate_zeros()
    q, *others = (np.concatenate(field)[place] for field in list(zip(*parts, strict=True))[2:])
    return Regressions(q, coefficients, *others)
