"""Tools that write their results into an AnnData, as those of ``scanpy.tl`` do."""

import os
from collections.abc import Sequence
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from qspca._arrays import Indices
from qspca._covariance import Worth
from qspca._errors import InputError, Note, check_flag, warn
from qspca._meaning import associate
from qspca._meaning.enrichment import check_names, find_enrichment
from qspca._meaning.sets import as_sets
from qspca._model import SparseFactors
from qspca._report.rows import labels_of
from qspca._report.tables import members_frame
from qspca._table.backed import is_anndata_path, open_store, opened_anndata, read_element
from qspca._table.inputs import anndata_input, frame_in_memory

__all__ = ["factors"]


def factors(
    adata: Any,
    n_components: int | str = "auto",
    layer: str | None = None,
    mask_var: Any = None,
    key_added: str = "qspca",
    *,
    use_raw: bool = False,
    counts: bool = False,
    adjust: str | Sequence[str] | None = None,
    subject: str | None = None,
    sets: Any = None,
    labels: Any = None,
    copy: bool = False,
    **options: Any,
) -> Any:
    """Find the gene programs of an AnnData with `SparseFactors`, and store them in it.

    Parameters
    ----------
    adata : AnnData or path
        Cells by genes. Its matrix is left as it is, and that of a backed one stays on disk. The path of an ``.h5ad``
        or ``.zarr`` gives back a new AnnData with its ``obs``, its ``var`` and the results, but no matrix.
    n_components : int or "auto", default "auto"
    layer : str, optional
        The layer to use instead of ``X``.
    mask_var : str or array of bool, optional
        The genes to analyse: a Boolean column of ``var``, such as ``"highly_variable"``, or a Boolean for each. By
        default all. With `counts`, a cell's total is still that of all its genes.
    key_added : str, default "qspca"
        The name of the results' slots.
    use_raw : bool, default False
        Use ``adata.raw``. `mask_var` then refers to ``adata.raw.var``.
    counts : bool, default False
        The matrix holds raw counts, to be normalised.
    adjust : str or list of str, optional
        Columns of ``obs`` to regress out, such as a batch.
    subject : str, optional
        The column of ``obs`` that names each cell's donor. Factors are then judged by what the donors are worth, and
        a label that is the same for all of a donor's cells is tested between donors.
    sets : mapping, DataFrame or path, optional
        Gene sets to test the factors against, as for `enrich`.
    labels : str or list of str, optional
        Columns of ``obs`` to compare the scores with.
    copy : bool, default False
        Return a copy with the results, and leave `adata` as it is.
    **options
        Further arguments of `SparseFactors`.

    Returns
    -------
    AnnData or None
        The copy, if one was asked for, or that of a path. The results are in these slots, with factors counted from 0:

        ``obsm["X_qspca"]``
            The scores, of shape (n_obs, n_factors).
        ``varm["qspca"]``
            The loadings, of shape (n_vars, n_factors); zero outside `mask_var`.
        ``varm["qspca_correlations"]``
            Every gene's correlation with every score, in the same shape; NaN for a gene that took no part.
        ``uns["qspca"]``
            ``params``, ``variance``, ``variance_ratio``, ``reproducibility``, ``few_rows``, ``n_background``, and the
            data frames ``summary``, ``members``, ``network``, ``levels`` (the tree of groups) and ``other_levels``.
            With `sets` also ``enrichment``, and with `labels` ``associations``.
    """
    source = adata
    if is_path := isinstance(adata, str | os.PathLike) and is_anndata_path(adata):
        adata, source = _opened(adata)
    if not all(hasattr(adata, slot) for slot in ("obsm", "varm", "uns")):
        raise InputError(
            f"adata must be an AnnData, or the path of an .h5ad or .zarr; got a {type(adata).__name__}. For other "
            "tables, use SparseFactors."
        )
    if not isinstance(key_added, str) or not key_added or "/" in key_added:
        raise InputError(f"key_added must be a name without '/'; got {key_added!r}.")
    if not check_flag("copy", copy) and adata.is_view and adata.isbacked:
        raise InputError("A view of a backed AnnData cannot hold the results; pass copy=True, or adata.to_memory().")
    model = SparseFactors(n_components, counts=counts, adjust=adjust, subject=subject, **options)
    data = anndata_input(source, layer, mask_var, check_flag("use_raw", use_raw), counts=check_flag("counts", counts))
    for option, name in model._requested_preprocessing().sampling.items():
        if name not in adata.obs:
            held = "donors" if option == "subject" else option
            raise InputError(f"obs has no column {name!r}; give {option} the name of the one that holds the {held}.")
    # Faults in the sets and labels should show before the fit.
    known_labels = None if labels is None else labels_of(adata, labels)
    if sets is not None:
        check_names(sets := as_sets(sets), list((adata.raw if use_raw else adata).var_names))

    scored = model.fit(data)._scored(data)
    scores, correlations = (np.ascontiguousarray(each[:, model.n_background_ :]) for each in scored[:2])
    results = _results(model)
    results["params"] = _storable(
        model.get_params(deep=False) | {"layer": layer, "mask_var": mask_var, "use_raw": use_raw}
    )
    if sets is not None:
        results["enrichment"] = _storable_frame(find_enrichment(model, sets))
    if known_labels is not None:
        worth = Worth.of(data.annotations, model._preprocessing, adata.n_obs)
        results["associations"] = _storable_frame(associate(scores, known_labels, worth))
    places = _places_of_var(model, adata, mask_var, use_raw)

    if copy:
        adata = adata.to_memory(copy=True) if adata.isbacked else adata.copy()
    adata.obsm[f"X_{key_added}"], adata.uns[key_added] = scores, results
    adata.varm[key_added] = np.where(places[:, None] >= 0, model.components_.T[places], 0.0)
    adata.varm[f"{key_added}_correlations"] = np.where(places[:, None] >= 0, correlations[places], np.nan)
    return adata if copy or is_path else None


def _opened(path: str | os.PathLike[str]) -> tuple[Any, SimpleNamespace]:
    """An AnnData without a matrix, and the file's matrices. Opening it backed would read every layer into memory."""
    matrix, obs, _ = opened_anndata(path)
    import anndata

    root = open_store(os.path.expanduser(path))
    var = read_element(root["var"])
    stored = SimpleNamespace(X=matrix, layers=root.get("layers", {}), raw=None, obs=obs, var=var, var_names=var.index)
    return anndata.AnnData(obs=obs, var=var), stored


def _results(model: SparseFactors) -> dict[str, Any]:
    """The entries of ``uns`` that every fit has."""
    levels = pd.DataFrame(model.other_levels_, columns=["n_components", "reproducibility"])
    return {
        "variance": model.explained_variance_,
        "variance_ratio": model.explained_variance_ratio_,
        "reproducibility": model.reproducibility_,
        "few_rows": model.few_rows_,
        "n_background": model.n_background_,
        "other_levels": levels.astype({"n_components": np.int64, "reproducibility": np.float64}),
        "summary": _storable_frame(model.summary()),
        "network": model.network().astype({"source": "category", "target": "category"}),
        "levels": _storable_frame(model.levels()),
        "members": _storable_frame(members_frame(model.components_, model._variable_names())),
    }


def _places_of_var(model: SparseFactors, adata: Any, mask_var: Any, use_raw: bool) -> Indices:
    """For each gene of `adata`, its place among the model's, or -1. The mask or ``raw`` may have more or fewer."""
    var, places = frame_in_memory(adata.raw.var if use_raw else adata.var), np.arange(model.n_features_in_)
    if len(places) < len(var):
        mask = np.asarray(var[mask_var] if isinstance(mask_var, str) else mask_var)
        places = np.where(mask, np.cumsum(mask) - 1, -1)
    if var.index.equals(adata.var_names):
        return places
    if var.index.has_duplicates:
        raise InputError("Genes of raw with the same name cannot be matched to var; make the names unique.")
    places = pd.Series(places, var.index).reindex(adata.var_names, fill_value=-1).to_numpy()
    if n_lost := len(np.setdiff1d(np.flatnonzero(model.components_.any(axis=0)), places)):
        message = f"{n_lost:,} genes of the factors are in raw only, so varm lacks them"
        warn(Note("genes_in_raw_only", message, "'members' in uns lists them all."))
    return places


def _storable(parameters: dict[str, Any]) -> dict[str, Any]:
    """The parameters as ``write_h5ad`` takes them. None is left out, and an object such as a solver leaves its text."""
    stored: dict[str, Any] = {}
    for name, value in parameters.items():
        if isinstance(value, str | Real | np.bool_):
            stored[name] = value
        elif np.ndim(value) == 1:
            stored[name] = np.asarray(value).tolist()
        elif value is not None:
            stored[name] = repr(value)
    return stored


def _storable_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """HDF5 cannot tell the type of an empty column of objects; empty categories it can store."""
    frame = frame.reset_index(drop=True)
    return frame if len(frame) else frame.astype(dict.fromkeys(frame.select_dtypes(object), "category"))
