"""How far the estimates would move in another sample, for models too large for a table of parameters.

For complete, independent rows this is the sandwich estimate of Browne (1984) and Satorra and Bentler (1994). With gaps,
items, subjects or weights, the correlations are computed again without each block of rows, and the changes are carried
through the same derivatives: a jackknife that needs no refit.
"""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance
from qspca._factor_model.linearisation import Linearisation
from qspca._factor_model.members import MemberData, correlations_among
from qspca._factor_model.model import Changes, FactorModel
from qspca._factor_model.reliability import Reliability
from qspca._factor_model.solution import Chance
from qspca._runtime.runner import Runner, spans

# Cells taken at a time: 8 MB.
_CHUNK_CELLS = 2**20
# Normal rows drawn in place of those that a covariance matrix lacks; 10,000 give a standard error to within 2%.
_DRAWN_ROWS_RANGE, _DRAWN_CELLS = (1000, 10_000), 2**23
#: The sandwich is too small in a small sample, as 1 / n is for Fisher's z, whose variance is 1 / (n - 3).
LOST_FREEDOM = 2

ErrorsFrom = Literal["normal", "sandwich", "jackknife"]


class Part(NamedTuple):
    """A model of some of the members. Parts are fitted independently of one another."""

    model: FactorModel
    #: Which member each of its variables is.
    columns: Indices
    reliability: Reliability


class Sampling(NamedTuple):
    """What chance alone does to a fit: the standard errors of one part after another."""

    loadings: Floats
    reliabilities: Floats
    #: The degrees of freedom with which those are known.
    freedom: float
    errors_from: ErrorsFrom
    chance: Chance | None = None
    #: Only a table of parameters gives those of the factors' correlations, and of the errors' correlations.
    correlations: Floats | None = None
    error_correlations: Floats | None = None


def sampling_of(members: MemberData, parts: Sequence[Part], with_misfit: bool) -> Sampling:
    """`with_misfit` is for a single part, of few enough members to write out Sigma."""
    if members.has_too_few_subjects:
        unknown = [np.full(len(part.model.loadings) + part.model.pattern.shape[1], np.nan) for part in parts]
        return Sampling(*_errors(parts, unknown), np.nan, "jackknife")
    if not members.is_plain:
        return _by_jackknife(members, parts, with_misfit)
    rows = None if members.rows is None else members.rows.standardised()

    def variances(part: Part) -> Floats:
        linearisation, count, sums, squares = Linearisation(part.model), 0, np.zeros(1), np.zeros(1)
        for chunk in _normal_rows(part.model) if rows is None else _chunks(rows, part.columns):
            changes = _of_figures(part, linearisation.to_rows(chunk).changes)
            count, sums, squares = count + len(chunk), sums + changes.sum(axis=0), squares + (changes**2).sum(axis=0)
        return np.maximum(squares / count - (sums / count) ** 2, 0.0) / max(members.freedom - LOST_FREEDOM, 1)

    errors = _errors(parts, [variances(part) for part in Runner.current().steps(parts, "Intervals")])
    return Sampling(*errors, members.freedom, "normal" if rows is None else "sandwich")


def _of_figures(part: Part, changes: Changes) -> Floats:
    """The changes of the loadings, and then of the reliabilities."""
    return np.hstack([changes.loadings, part.reliability.changes(changes)])


def _errors(parts: Sequence[Part], variances: Sequence[Floats]) -> tuple[Floats, Floats]:
    halves = (np.split(np.sqrt(each), [len(part.model.loadings)]) for part, each in zip(parts, variances, strict=True))
    loadings, reliabilities = map(np.concatenate, zip(*halves, strict=True))
    return loadings, reliabilities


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


def _by_jackknife(members: MemberData, parts: Sequence[Part], with_misfit: bool) -> Sampling:
    linearisations = [Linearisation(part.model) for part in parts]

    def products(correlations: Covariance) -> Iterator[Floats]:
        for part, linearisation in zip(parts, linearisations, strict=True):
            yield correlations_among(correlations, part.columns).times(np.ascontiguousarray(linearisation.scoring.T)).T

    whole, squares = list(products(members.correlations)), [np.zeros(1) for _ in parts]
    precision, misfit = np.linalg.inv(parts[0].model.implied()) if with_misfit else None, np.zeros(2)
    for replicate in members.jackknife():
        for k, product in enumerate(products(replicate)):
            response = linearisations[k].to_change(product - whole[k])
            squares[k] = squares[k] + _of_figures(parts[k], response.changes)[0] ** 2
        if precision is not None:
            change = replicate.dense() - members.correlations.dense()
            relative = precision @ change
            misfit += np.sum(relative * relative.T) / 2 - response.absorbed, np.sum(change**2) / 2
    inflation = 1 - 1 / members.n_blocks
    errors = _errors(parts, [inflation * each for each in squares])
    return Sampling(*errors, members.n_blocks - 1, "jackknife", Chance(*inflation * misfit) if with_misfit else None)
