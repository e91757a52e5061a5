"""How far the estimates would move in another sample, whatever the rows' distribution.

For complete, independent rows this is the sandwich estimate of Browne (1984) and Satorra and Bentler (1994). With gaps,
items or subjects, the correlations are computed again without each block of rows, and the changes are carried through
the same derivatives: a jackknife that needs no refit.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices, standardized
from qspca._covariance import Covariance
from qspca._factor_model.linearisation import Linearisation
from qspca._factor_model.members import Members, correlations_among
from qspca._factor_model.model import FactorModel
from qspca._runtime.runner import spans

# Cells taken at a time: 8 MB.
_CHUNK_CELLS = 2**20
# Normal rows drawn in place of those that a covariance matrix lacks; 10,000 give a standard error to within 2%.
_DRAWN_ROWS_RANGE, _DRAWN_CELLS = (1000, 10_000), 2**23
# The sandwich is too small in a small sample, as 1 / n is for Fisher's z, whose variance is 1 / (n - 3).
_LOST_FREEDOM = 2


class Part(NamedTuple):
    """A model of some of the members. Parts are fitted independently of one another."""

    model: FactorModel
    #: Which member each of its variables is.
    columns: Indices


class Sampling(NamedTuple):
    """What chance alone does to a fit."""

    #: Of the loadings of one part after another.
    standard_errors: Floats
    #: The degrees of freedom with which those are known.
    freedom: float
    #: The discrepancy expected of a true model, and of true independence, where the textbook values do not hold.
    chance_misfit: tuple[float, float] | None = None


def sampling_of(members: Members, parts: Sequence[Part], with_misfit: bool) -> Sampling:
    """`with_misfit` is for a single part, of few enough members to write out Sigma."""
    if members.has_too_few_subjects:
        return Sampling(np.full(sum(len(part.model.loadings) for part in parts), np.nan), np.nan)
    if not members.is_plain:
        return _by_jackknife(members, parts, with_misfit)
    rows = None if members.rows is None else standardized(members.rows.cells)
    variances = []
    for model, columns in parts:
        linearisation, count, sums, squares = Linearisation(model), 0, np.zeros(1), np.zeros(1)
        for chunk in _normal_rows(model) if rows is None else _chunks(rows, columns):
            changes = linearisation.to_rows(chunk).loadings
            count, sums, squares = count + len(chunk), sums + changes.sum(axis=0), squares + (changes**2).sum(axis=0)
        variances.append(np.maximum(squares / count - (sums / count) ** 2, 0.0))
    return Sampling(np.sqrt(np.concatenate(variances) / max(members.freedom - _LOST_FREEDOM, 1)), members.freedom)


def _chunks(rows: Floats, columns: Indices) -> Iterator[Floats]:
    return (rows[span][:, columns] for span in spans(len(rows), max(_CHUNK_CELLS // len(columns), 16)))


def _normal_rows(model: FactorModel) -> Iterator[Floats]:
    """Always the same ones."""
    rng, (m, r) = np.random.default_rng(0), model.pattern.shape
    loadings = model.pattern.matrix(model.loadings)
    for span in spans(int(np.clip(_DRAWN_CELLS // m, *_DRAWN_ROWS_RANGE)), max(_CHUNK_CELLS // m, 16)):
        n = span.stop - span.start
        factors = rng.multivariate_normal(np.zeros(r), model.correlations, n, check_valid="ignore")
        yield (loadings @ factors.T).T + np.sqrt(model.noise) * rng.standard_normal((n, m))


def _by_jackknife(members: Members, parts: Sequence[Part], with_misfit: bool) -> Sampling:
    linearisations = [Linearisation(part.model) for part in parts]

    def products(correlations: Covariance) -> Iterator[Floats]:
        for part, linearisation in zip(parts, linearisations, strict=True):
            yield correlations_among(correlations, part.columns).times(np.ascontiguousarray(linearisation.scoring.T)).T

    whole, squares = list(products(members.correlations)), np.zeros(1)
    precision, misfit = np.linalg.inv(parts[0].model.implied()) if with_misfit else None, np.zeros(2)
    count, replicates = members.jackknife()
    for replicate in replicates:
        responses = [
            linearisation.to_change(these - those)
            for linearisation, these, those in zip(linearisations, products(replicate), whole, strict=True)
        ]
        squares = squares + np.concatenate([each.loadings[0] for each in responses]) ** 2
        if precision is not None:
            change = replicate.dense() - members.correlations.dense()
            relative = precision @ change
            misfit += np.sum(relative * relative.T) / 2 - responses[0].absorbed, np.sum(change**2) / 2
    inflation = (count - 1) / count
    chance = (inflation * misfit[0], inflation * misfit[1]) if with_misfit else None
    return Sampling(np.sqrt(inflation * squares), count - 1, chance)
