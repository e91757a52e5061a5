"""`qspca.confirm`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import pandas as pd

from qspca._arrays import Seed
from qspca._confirm.analysis import Confirmer
from qspca._confirm.hypothesis import Hypothesis
from qspca._confirm.result import Confirmation
from qspca._errors import InputError, Note, check_choice, check_flag, check_fraction, listing, warn
from qspca._meaning.enrichment import DEFAULT_FDR
from qspca._pipeline import checked_input, prepare
from qspca._preprocessing import Preprocessing
from qspca._random import child_generator
from qspca._runtime.runner import Runner
from qspca._table import Chunks, CovarianceMatrix, Data, Table, as_data


def confirm(
    groups: Any,
    X: Any,
    *,
    by: str | None = None,
    ordinal: bool = False,
    subject: str | None = None,
    weights: str | None = None,
    fdr: float = DEFAULT_FDR,
    missing: str = "pairwise",
    log1p: bool | None = None,
    counts: bool | None = None,
    adjust: str | Sequence[str] | None = None,
    robust: bool | None = None,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Confirmation:
    """Fit a factor model to given groups of variables, and test whether each holds in this table.

    The model is that of confirmatory factor analysis, by maximum likelihood: a factor for each group, free to
    correlate with the others. A group holds if its members agree more than the rest of the table accounts for.

    Parameters
    ----------
    groups : SparseFactors, SparsePCA, mapping, DataFrame or path
        A fitted model; or a scoring key or gene sets, in any form that `enrich` takes. A key may give signs, or be in
        lavaan's syntax, which can also let errors correlate. Groups may overlap. Members are matched by name, and
        those that X lacks are left out.
    X : table of shape (n_samples, n_features)
        In any form that `SparseFactors` takes, and with all its variables, since those in no group are what a group is
        compared with. On the rows that a model was fitted to there is no verdict.
    by : str, optional
        The column or annotation that names each row's condition. The conditions are then also fitted one by one,
        each group is tested for a difference between them, and the model for invariance.
    ordinal : bool, default False
        Use polychoric correlations for members with at most 11 categories. A model fitted with it keeps it.
    subject : str, optional
        The column or annotation that names each row's donor or patient.
    weights : str, optional
        The column or annotation that holds each row's sampling weight.
    fdr : float, default 0.05
        The false discovery rate, over the groups, at which a group holds or differs.
    missing : "pairwise", "ml" or "error", default "pairwise"
        Use the rows that have both variables of a pair; use full-information maximum likelihood, which is also right
        where gaps depend on other members; or refuse gaps.
    log1p, counts, adjust, robust : optional
        As in `SparseFactors`, and fitted to X. By default a model's own, and off for sets.
    random_state : int, Generator or None, default 0
        Seeds the random sets.
    n_jobs, progress : optional
        As in `SparsePCA`.

    Returns
    -------
    Confirmation

    Examples
    --------
    >>> import numpy as np, qspca
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((300, 30))
    >>> X[:, :4] += rng.standard_normal((300, 1))
    >>> result = qspca.confirm({"real": ["x0", "x1", "x2", "x3"]}, X)
    >>> result.factors[["size", "reliability", "holds"]].round(1).to_dict("records")
    [{'size': 4, 'reliability': 0.8, 'holds': True}]
    """
    named = {
        "log1p": log1p,
        "counts": counts,
        "adjust": adjust,
        "robust": robust,
        "subject": subject,
        "weights": weights,
    }
    given = {name: value for name, value in named.items() if value is not None} | {"missing": missing}
    if check_flag("ordinal", ordinal):
        given["ordinal"] = True
    with Runner(n_jobs, check_flag("progress", progress)) as runner:
        return confirm_in(Hypothesis.of(groups), X, given, by, fdr, random_state, runner)[0]


def confirm_in(
    hypothesis: Hypothesis,
    X: Any,
    given: Mapping[str, Any],
    by: str | None,
    fdr: float,
    random_state: Seed,
    runner: Runner,
) -> tuple[Confirmation, tuple[str, ...]]:
    """`confirm`, with the fields of `Preprocessing` that the user set as `given`; and the notes on dependent rows."""
    fdr, rng = check_fraction("fdr", fdr), child_generator(random_state)
    check_choice("missing", given["missing"], ("pairwise", "ml", "error", "mean"))
    X = as_data(X) if isinstance(X, str | PathLike) else X  # the annotations of a file on disk are looked up below
    full_information = given["missing"] == "ml"
    options = _options(hypothesis, X, _for_full_information(hypothesis, given) if full_information else given)
    data = _checked(hypothesis, X, options, by)
    hypothesis = hypothesis.matched_with(data)
    confirmer = Confirmer(hypothesis, hypothesis.places(data), options.ordinal, full_information, fdr, rng, runner)
    # Only the members need pairwise or polychoric correlations, and the factor model computes those from the rows.
    # For all the variables they would cost d x d.
    cheap = replace(options, ordinal=False, missing="error" if options.missing == "error" else "mean", keeps_rare=True)
    prepared = prepare(data, cheap, runner, store=False)
    return confirmer.run(prepared, by), prepared.row_notes


def _for_full_information(hypothesis: Hypothesis, given: Mapping[str, Any]) -> dict[str, Any]:
    """The likelihood is that of normal rows, so it has no place for polychoric correlations."""
    if given.get("ordinal"):
        raise InputError(
            "missing='ml' takes the answers as measurements, and ordinal as categories; leave one of the two out."
        )
    if hypothesis.model is not None and hypothesis.model._preprocessing.ordinal:
        warn(Note("no_items", "The model was fitted with ordinal, but missing='ml' takes the answers as measurements."))
    return {**given, "missing": "pairwise", "ordinal": False}


def _options(hypothesis: Hypothesis, X: Any, given: Mapping[str, Any]) -> Preprocessing:
    """The options that were given, and a model's own for the rest, as far as they suit this table."""
    if given["missing"] == "mean":
        message = "Filling gaps with the mean would lower the loadings, so they are handled pairwise"
        warn(Note("gaps", message, "leave missing out."))
    if hypothesis.model is None:
        return Preprocessing(**given)
    own, is_file = hypothesis.model._preprocessing, isinstance(X, Table | Chunks)
    if isinstance(X, CovarianceMatrix) or (isinstance(X, Table) and X.n_samples is not None):
        return Preprocessing(**given)
    wants_log = own.log1p or (is_file and bool(hypothesis.model._read_options.get("log1p")))
    inherited: dict[str, Any] = {"log1p": wants_log and not (is_file and X.options.get("log1p"))}
    inherited |= {name: getattr(own, name) for name in ("counts", "robust", "ordinal")}
    if "adjust" not in given and own.adjust:
        inherited["adjust"] = [name for name in own.adjust if _has_column(X, name)]
        if absent := [repr(name) for name in own.adjust if name not in inherited["adjust"]]:
            message = f"The model was adjusted for {listing(absent)}, which this table lacks"
            warn(Note("absent_column", message, "if it has batches of its own, name them in adjust.", True))
    for option, column in own.sampling.items():
        if option not in given and _has_column(X, column):
            inherited[option] = column
        elif option not in given:
            count = "as independent" if option == "subject" else "equally"
            message = f"The model had the {option} {column!r}, which this table lacks, so its rows count {count}"
            warn(Note("absent_column", message, f"if they should not, give {option}.", True))
    return Preprocessing(**(inherited | dict(given)))


def _has_column(X: Any, name: str) -> bool:
    """Among the variables or the annotations."""
    if isinstance(X, pd.DataFrame):
        return name in X.columns
    if isinstance(X, Data):
        return name in (*(X.names or ()), *(() if X.annotations is None else X.annotations))
    first = next(iter(X)) if isinstance(X, Chunks) else X
    annotations = getattr(first, "annotations", getattr(first, "obs", None))
    names = getattr(first, "column_names", getattr(first, "columns", ()))
    return name in list(names) or (annotations is not None and name in annotations)


def _variables_of(frame: pd.DataFrame, members: Collection[str]) -> set[str]:
    """The members, and the other columns that hold numbers or ordered categories."""
    return {
        name
        for name, kind in frame.dtypes.items()
        if pd.api.types.is_numeric_dtype(kind) or (isinstance(kind, pd.CategoricalDtype) and kind.ordered)
    } | set(members)


def _checked(hypothesis: Hypothesis, X: Any, options: Preprocessing, by: str | None) -> Data:
    """X with `by` among its annotations. A pandas frame's columns of text are left out, unless they are members."""
    has_names = isinstance(X, pd.DataFrame) and all(isinstance(name, str) for name in X.columns)
    wanted = _variables_of(X, hypothesis.among(X.columns).variables) if has_names else None
    if by is None:
        return checked_input(X, options, wanted)
    if not isinstance(by, str):
        raise InputError("by takes the name of one column, such as 'condition'; put each row's condition in the table.")
    if not _has_column(X, by):
        raise InputError(f"by={by!r} is neither a column nor an annotation of the data; add it, or check its spelling.")
    data = as_data(X, wanted, tuple(dict.fromkeys([*options.annotations, by])), options.weights)
    if not data.has_rows:
        raise InputError("by needs all the rows at hand; pass the table itself, and not its chunks or its covariance.")
    return data
