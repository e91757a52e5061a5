"""`qspca.report`: from Python, what the command line writes."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from sklearn.utils.validation import check_is_fitted

from qspca._errors import InputError, Note, QspcaWarning, check_flag, check_fraction, serious_first, warn
from qspca._files import atomic_path
from qspca._meaning.sets import as_sets
from qspca._model import SparseEstimator, SparsePCA
from qspca._report import folder, page
from qspca._report.analysis import analyse
from qspca._report.checks import Wanted, run_checks
from qspca._report.destination import check_folder
from qspca._report.rows import score_and_correlate
from qspca._runtime.runner import Runner
from qspca._table import Chunks, CovarianceMatrix, Table


def report(
    model: SparseEstimator,
    X: Any,
    path: str | os.PathLike[str],
    labels: Any = None,
    *,
    sets: Any = None,
    test: bool = False,
    stability: bool = False,
    fdr: float | None = None,
    certify: bool = False,
) -> Path:
    """Write the report of a fitted model: one HTML page, or the whole folder that ``--out`` writes.

    Parameters
    ----------
    model : SparseFactors or SparsePCA
        Fitted. The methods paragraph describes this release's search, so refit a model that an earlier one saved
        before you copy it.
    X : table
        The data of the fit, in any form that ``fit`` takes.
    path : path
        One that ends in ``.html`` gets the page alone. Any other is a folder, for the page, the model and CSV files.
    labels : str, list of str, array-like, mapping or data frame, optional
        What is known of the rows, as classes or amounts; the report tells which components follow which. Either names
        of columns of X (or of its ``obs`` or annotations), or a value for each row, or several such columns. A pandas
        column is matched to named rows by its index. By default, the labels that X was read with.
    sets : mapping, DataFrame or path, optional
        Known sets of variables, as for `enrich`.
    test, stability, fdr, certify
        The checks of ``--test``, ``--stability``, ``--fdr`` and ``--certify``. The last is for `SparsePCA` only.

    Returns
    -------
    pathlib.Path
        The page.

    Examples
    --------
    >>> import qspca, sklearn.datasets, tempfile
    >>> wine = sklearn.datasets.load_wine(as_frame=True)
    >>> model = qspca.SparsePCA(2, k=4).fit(wine.data)
    >>> with tempfile.TemporaryDirectory() as results:
    ...     print(qspca.report(model, wine.data, results, labels=wine.target).name)
    report.html
    """
    if not isinstance(model, SparseEstimator):
        raise InputError(f"model must be a fitted SparseFactors or SparsePCA; got a {type(model).__name__}.")
    check_is_fitted(model)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name an .html file or a folder; got a {type(path).__name__}.")
    target = Path(path).expanduser()
    is_page = target.suffix.lower() in (".html", ".htm")
    if is_page:
        check_folder(target.parent, [], [])
    else:
        check_folder(target, [os.fspath(sets)] if isinstance(sets, str | os.PathLike) else [], folder.files_of(model))
    wanted = Wanted(
        test=check_flag("test", test),
        stability=check_flag("stability", stability),
        fdr=None if fdr is None else check_fraction("fdr", fdr),
        certify=check_flag("certify", certify),
        path=isinstance(model, SparsePCA),
    )
    notes = [*(X.notes if isinstance(X, Table | Chunks) else ()), *model._fit_notes]
    with _noting_warnings(notes):
        sets = None if sets is None else as_sets(sets)
        with Runner(model.n_jobs, model.progress) as runner:
            prepared = model._prepare_like_fit(X, runner, store=model._reads_all_pairs())
        is_covariance = isinstance(prepared.data.values, CovarianceMatrix)
        wanted.check(model, is_covariance)
        if is_covariance and labels is not None:
            raise InputError("labels belong to rows, which a covariance matrix lacks; leave them out.")
        if (n_samples := prepared.covariance.n_samples) != model.n_samples_:
            message = (
                f"The model was fitted to {model.n_samples_:,} rows and X has {n_samples:,}. Scores, labels and the "
                "variance reproduced are those of X; the other figures are the fit's."
            )
            warn(Note("other_rows", message, is_serious=True))
        rows, correlations = score_and_correlate(model, X, labels)
        checks = run_checks(model, prepared, wanted)
        analysis = analyse(
            model,
            prepared,
            source=_source(X),
            notes=notes,
            rows=rows,
            correlations=correlations,
            sets=sets,
            checks=checks,
        )
    analysis = replace(analysis, notes=serious_first(notes))  # with the warnings, which are known only now
    if not is_page:
        folder.write_folder(analysis, target)
        return target / folder.REPORT
    target.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(target) as draft:
        draft.write_text(page.render(analysis), encoding="utf-8")
    return target


def _source(X: Any) -> str:
    """What the page's title calls X."""
    if isinstance(X, str | os.PathLike):
        return Path(X).name
    return (X.source if isinstance(X, Table | Chunks) else "") or "the table"


@contextmanager
def _noting_warnings(notes: list[str]) -> Iterator[None]:
    """The package's warnings go on the page as notes, and still reach the caller."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", QspcaWarning)
        yield
    texts = (each.message.note if isinstance(each.message, QspcaWarning) else str(each.message) for each in caught)
    for message, category in dict.fromkeys(zip(texts, (each.category for each in caught), strict=True)):
        if issubclass(category, QspcaWarning):
            notes.append(message)
        warn(message, category)
