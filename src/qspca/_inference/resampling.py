"""Random subsets of the rows, for the checks that fit again."""

import numpy as np

from qspca._arrays import Indices
from qspca._covariance import Prepared
from qspca._covariance.layout import choose_layout
from qspca._errors import Note, warn
from qspca._inference.strata import Strata, covariates_of, is_numeric
from qspca._runtime.runner import Runner

# A level with fewer rows is not split: a row that is alone in its level has no residual.
_SMALLEST_SPLIT_LEVEL = 6


def rows_at_hand(prepared: Prepared, purpose: str, runner: Runner) -> Prepared:
    """The rows that count, in memory, with any background back in. Of a long stream, those of its sample."""
    if prepared.data.has_rows or prepared.sample is None:
        data = prepared.data.in_memory(purpose).rows_that_count()
        return Prepared.of(choose_layout(data, prepared.steps, runner, store=False), prepared.steps)
    used, total, weights = prepared.n_rows_at_hand, prepared.covariance.n_samples, prepared.sample.weights
    if used < total:
        message = f"{purpose} uses a sample of {used:,} of the stream's {total:,} rows"
        warn(Note("sampled_rows", message, "read the table whole to use all."))
    return prepared.of_rows(np.arange(used) if weights is None else np.flatnonzero(weights), runner, store=False)


def random_split(table: Prepared, size: int, rng: np.random.Generator) -> tuple[Indices, Indices]:
    """`size` random rows and the others, both ascending. Pairs and other small levels of a covariate stay together.

    So does each subject, and the first part then has about `size` rows.
    """
    if table.worth.subjects is not None:
        return table.worth.split(size, rng)
    n = table.covariance.n_samples
    levels = [each for each in covariates_of(table.data, table.steps) if not is_numeric(each)]
    labels = Strata.of(n, levels).labels
    if levels and np.median(np.bincount(labels)) < _SMALLEST_SPLIT_LEVEL:
        order = np.argsort(rng.permutation(labels.max() + 1)[labels], kind="stable")
    else:
        order = rng.permutation(n)
    return np.sort(order[:size]), np.sort(order[size:])
