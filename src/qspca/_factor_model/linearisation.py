"""How the estimates move when the correlations move a little: the delta method, in time linear in the members.

Take the factors' least-squares scores ``b = Z' x`` and the residuals ``u = (x - L b) / Psi``, where ``W = L / Psi``,
``K = L' W`` and ``Z = W / K``. The covariance of b is ``G = Phi + 1 / K``, which a free Phi always fits exactly. So L
and Psi answer only to the covariances of u with u and with b. Their information matrix has a small block for each
variable, plus a term in ``W' dL`` and ``W' dPsi W``, which have an entry only for two groups that share a member.
Woodbury's identity inverts that.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from qspca._arrays import Floats, Indices, Mask
from qspca._factor_model.model import Changes, FactorModel, Pattern

# Added to the information, so that a direction without any gets a huge variance instead of an error.
_RIDGE = 1e-10
# A parameter is undetermined if its variance is this many times what it would be with all the others known.
_UNDETERMINED = 1e5
# A variable that dominates its factor has a block that is not positive by itself. It is raised to this share, and the
# difference goes into the shared term.
_LEAST_BLOCK_SHARE = 0.25


class Response(NamedTuple):
    """To some changes of the correlations, a row for each."""

    changes: Changes
    #: The part of the change's ``trace((change / Sigma)^2) / 2`` that the parameters absorb, if that was asked for.
    absorbed: float = np.nan


class Linearisation:
    """A fitted model's derivatives. Parameters are in the order: loadings, then noise variances."""

    def __init__(self, model: FactorModel) -> None:
        self.model, pattern = model, model.pattern
        self.loadings = pattern.matrix(model.loadings)
        self.weights = model.loadings / model.noise[pattern.variable]
        precision = (self.loadings.T @ pattern.matrix(self.weights)).toarray()
        self.score_noise = np.linalg.inv(precision + np.diag(_RIDGE * (1 + precision.diagonal())))
        self.scoring = pattern.matrix(self.weights) @ self.score_noise
        self.inverse_scores = np.linalg.inv(model.correlations + self.score_noise)
        self.shrinkage = self.inverse_scores @ model.correlations
        self.noise_scoring = self.scoring @ self.inverse_scores
        first, second = _sharing_a_variable(pattern)
        blocks, raised = self._blocks(first, second)
        self.own_information = blocks.diagonal()
        self.inverse_blocks = _inverted(blocks, np.append(pattern.variable, np.arange(pattern.shape[0])))
        shared, self.core = self._shared_term(first, second, raised)
        self.spread = self.inverse_blocks @ shared
        capacitance = np.eye(len(self.core)) + self.core @ (shared.T @ self.spread).toarray()
        self.factorised = scipy.linalg.lu_factor(capacitance, check_finite=False)

    def to_rows(self, rows: Floats) -> Response:
        """To each standardised row's own products ``x x'``."""
        variable, factor = self.model.pattern.variable, self.model.pattern.factor
        rows = np.ascontiguousarray(rows.T)
        scores = self.scoring.T @ rows
        residuals = (rows - self.loadings @ scores) / self.model.noise[:, None]
        for_loadings = residuals[variable] * (self.shrinkage.T @ scores)[factor]
        for_noise = residuals * (residuals / 2 + self.noise_scoring @ scores)
        steps = self._solve(np.vstack([for_loadings, for_noise]))
        return Response(self._standardised(steps, scores**2, rows**2))

    def to_change(self, products: Floats) -> Response:
        """To one symmetric change with a zero diagonal, given its product with `scoring`."""
        pattern, noise = self.model.pattern, self.model.noise
        free = pattern.variable, pattern.factor
        of_scores = self.scoring.T @ products
        predicted = self.loadings @ of_scores
        crossed = (products - predicted) / noise[:, None]
        squares = np.bincount(pattern.variable, self.model.loadings * (predicted - 2 * products)[free]) / noise**2
        gradient = np.append((crossed @ self.shrinkage)[free], squares / 2 + (crossed * self.noise_scoring).sum(axis=1))
        steps = self._solve(gradient[:, None])
        relative = self.inverse_scores @ of_scores
        absorbed = gradient @ steps[:, 0] + np.sum(relative * relative.T) / 2
        return Response(self._standardised(steps, of_scores.diagonal()[:, None], np.zeros((len(noise), 1))), absorbed)

    def undetermined(self) -> Mask:
        """The factors with a loading that can change without changing Sigma."""
        pattern, units = self.model.pattern, np.sqrt(self.own_information)[:, None]
        probes = np.random.default_rng(0).standard_normal((len(units), 3))
        variances = np.abs(self._solve(probes * units) * units).max(axis=1)
        return pattern.sums(~(variances[: len(pattern.factor)] < _UNDETERMINED)) > 0

    def _solve(self, gradients: Floats) -> Floats:
        inner = scipy.linalg.lu_solve(self.factorised, self.core @ (self.spread.T @ gradients), check_finite=False)
        return self.inverse_blocks @ gradients - self.spread @ inner

    def _standardised(self, steps: Floats, of_scores: Floats, of_variables: Floats) -> Changes:
        """The changes once the factors and the variables are back at unit variance."""
        model, variable, factor = self.model, self.model.pattern.variable, self.model.pattern.factor
        of_loadings, of_noise = steps[: len(variable)], steps[len(variable) :]
        through_loadings = (self.scoring[variable] * model.correlations[factor]).T @ of_loadings
        of_factors = of_scores - 2 * through_loadings - (self.scoring**2).T @ of_noise
        of_loadings = of_loadings + model.loadings[:, None] * (of_factors[factor] - of_variables[variable]) / 2
        return Changes(of_loadings.T, (of_noise - model.noise[:, None] * of_variables).T, np.empty((steps.shape[1], 0)))

    def _blocks(self, first: Indices, second: Indices) -> tuple[sp.csr_array, Floats]:
        """The information within each variable, and what was added to its noise variance's entry."""
        noise, variable, factor = self.model.noise, self.model.pattern.variable, self.model.pattern.factor
        among = (self.model.correlations @ self.shrinkage)[factor[first], factor[second]] / noise[variable[first]]
        between = (self.scoring @ self.shrinkage)[variable, factor] / noise[variable]
        share = 1 - 2 * np.bincount(variable, self.model.loadings * self.scoring[variable, factor])
        raised = np.maximum(_LEAST_BLOCK_SHARE - share, 0) / (2 * noise**2)
        own = share / (2 * noise**2) + raised + np.sum(self.noise_scoring * self.scoring, axis=1) / noise
        crossed = sp.csr_array((between, (np.arange(len(variable)), variable)))
        blocks = sp.block_array([[sp.csr_array((among, (first, second))), crossed], [crossed.T, sp.diags_array(own)]])
        return sp.csr_array(blocks + _RIDGE * sp.eye_array(blocks.shape[0])), raised

    def _shared_term(self, first: Indices, second: Indices, raised: Floats) -> tuple[sp.csr_array, Floats]:
        """U and C of the term ``U C U'``. U gives the entries of ``W' dL``, of ``W' dPsi W``, and the raised dPsi."""
        pattern, weights = self.model.pattern, self.weights
        (m, r), n_loadings = pattern.shape, len(weights)
        pairs, pair = np.unique(pattern.factor[first] * r + pattern.factor[second], return_inverse=True)
        left, right = np.divmod(pairs, r)
        dominant = np.flatnonzero(raised)
        values = np.concatenate([weights[first], weights[first] * weights[second], np.ones(len(dominant))])
        rows = np.concatenate([second, n_loadings + pattern.variable[first], n_loadings + dominant])
        columns = np.concatenate([pair, len(pairs) + pair, 2 * len(pairs) + np.arange(len(dominant))])
        shared = sp.csr_array((values, (rows, columns)), shape=(n_loadings + m, 2 * len(pairs) + len(dominant)))

        def paired(matrix: Floats) -> Floats:
            return self.score_noise[np.ix_(left, left)] * matrix[np.ix_(right, right)]

        # The likelihood is flat along each factor's scale. Any penalty there picks one scale, which is then undone.
        scales = np.diag((left == right) * self.score_noise.diagonal()[left])
        of_loadings = scales - paired(self.model.correlations @ self.shrinkage)
        crossed = -paired(self.shrinkage.T @ self.score_noise)
        of_noise = paired(self.score_noise / 2 - self.score_noise @ self.inverse_scores @ self.score_noise)
        core = np.block([[of_loadings, crossed], [crossed.T, of_noise]])
        return shared, scipy.linalg.block_diag(core, np.diag(-raised[dominant]))


def unidentified(pattern: Pattern) -> Mask:
    """The factors that no data could determine. If one choice of the parameters is identified, almost all are."""
    rng, (m, r) = np.random.default_rng(0), pattern.shape
    n_loadings, shared = len(pattern.factor), rng.uniform(0.4, 0.7, r)
    loadings = rng.uniform(0.4, 1.0, n_loadings) * rng.choice([-1, 1], n_loadings)
    correlations = np.outer(shared, shared) + np.diag(1 - shared**2)
    return Linearisation(FactorModel(pattern, loadings, correlations, rng.uniform(0.3, 0.7, m))).undetermined()


def _sharing_a_variable(pattern: Pattern) -> tuple[Indices, Indices]:
    """All ordered pairs of loadings of one variable, and each loading with itself."""
    incidence = sp.csr_array((np.ones(len(pattern.variable)), (np.arange(len(pattern.variable)), pattern.variable)))
    first, second = (incidence @ incidence.T).nonzero()
    return first.astype(np.int64), second.astype(np.int64)


def _inverted(blocks: sp.csr_array, block_of: Indices) -> sp.csr_array:
    """The inverse of a matrix whose entries lie within the blocks; those of one size are inverted together."""
    order, sizes, parts = np.argsort(block_of, kind="stable"), np.bincount(block_of), []
    for size in np.unique(sizes):
        index = order[sizes[block_of[order]] == size].reshape(-1, size)
        rows, columns = np.repeat(index, size, axis=1).ravel(), np.tile(index, size).ravel()
        parts.append((np.linalg.inv(blocks[rows, columns].reshape(-1, size, size)).ravel(), rows, columns))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sp.csr_array((values, (rows, columns)), shape=blocks.shape)
