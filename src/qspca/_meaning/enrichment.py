"""Which of the user's sets each component holds more of than chance would give."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.stats import false_discovery_control, hypergeom
from sklearn.utils.validation import check_is_fitted

from qspca._arrays import Floats, Mask
from qspca._errors import InputError, Note, listing, warn
from qspca._meaning.sets import Sets, as_sets
from qspca._model import SparseEstimator
from qspca._ranking import strongest_first

#: The false discovery rate at which a set or a label is said to go with a component.
DEFAULT_FDR = 0.05
# With more unmatched names than this, the sets were written for other tables than this one.
_MOST_TYPOS = 10


def enrich(model: SparseEstimator, sets: Any, *, fdr: float = DEFAULT_FDR) -> pd.DataFrame:
    """Test each component's variables against known sets, such as pathways, regulons or sectors.

    Each pair of a component and a set gets a one-sided hypergeometric test (Fisher's exact test). The universe is the
    variables that were analysed: constant ones, and those that ``counts`` set aside as rare, are left out of it and of
    the sets. The p-values of all pairs are adjusted together, by Benjamini and Hochberg's method.

    Parameters
    ----------
    model : SparseFactors or SparsePCA
        Fitted. Without column labels, its variables are called ``x0``, ``x1``, ...
    sets : mapping, DataFrame or path
        From each set's name to its variables' names; or a GMT file; or a CSV file or data frame with the columns
        ``group`` and ``variable``; or any other form of key in the manual. Names must match exactly. A warning counts
        those that match nothing.
    fdr : float, default 0.05
        Pairs with a larger adjusted p-value are left out. With 1, every pair that shares a variable is kept.

    Returns
    -------
    DataFrame
        A row for each pair, by component and then by p-value. The columns are ``component`` (counted from 0), ``set``,
        ``overlap``, ``component_size``, ``set_size``, ``fold_enrichment`` (the overlap over that expected by chance),
        ``mean_loading`` (its sign tells which end of the score the set is at), ``p_value``, ``adjusted_p_value`` and
        ``variables`` (the shared ones, strongest first, joined by semicolons).

    Examples
    --------
    >>> import qspca, sklearn.datasets
    >>> wine = sklearn.datasets.load_wine(as_frame=True).data
    >>> sets = {"phenols": ["total_phenols", "flavanoids", "proanthocyanins"], "minerals": ["ash", "magnesium"]}
    >>> qspca.enrich(qspca.SparsePCA(k=4).fit(wine), sets)[["component", "set", "overlap", "set_size"]]
       component      set  overlap  set_size
    0          0  phenols        3         3
    """
    if not isinstance(model, SparseEstimator):
        raise InputError(f"model must be a fitted SparseFactors or SparsePCA; got a {type(model).__name__}.")
    check_is_fitted(model)
    if not isinstance(fdr, Real) or not 0 < float(fdr) <= 1:
        raise InputError(f"fdr must be above 0 and at most 1; got {fdr!r}.")
    sets = as_sets(sets)
    check_names(sets, model._variable_names())
    return find_enrichment(model, sets, fdr)


def find_enrichment(model: SparseEstimator, sets: Sets, fdr: float = DEFAULT_FDR) -> pd.DataFrame:
    """`enrich` for sets that have been read and checked."""
    names, universe = model._variable_names(), model._analysed
    sets = sets.among(names)
    tests = _test_pairs(model.components_, _membership(sets, names, universe), int(universe.sum()))
    return _described(tests[tests.adjusted_p_value <= fdr], model.components_, sets, names)


def check_names(sets: Sets, names: Sequence[str]) -> None:
    """Refuse sets that share no name with the variables, and warn of the members that match none."""
    known, sets = set(names), sets.among(names)
    members, where = sets.variables, sets.source or "the sets"
    unknown = [member for member in members if member not in known]
    if not unknown:
        return
    folded = {name.casefold() for name in names}
    n_by_case = sum(member.casefold() in folded for member in unknown)
    by_case = f" {n_by_case:,} differ from a variable only in upper and lower case." if n_by_case else ""
    examples = listing([repr(member) for member in unknown[:3]])
    if len(unknown) == len(members):
        cure = "use the same kind of name in both"
        if known & sets.keys():
            cure = "the columns seem to be swapped: put the group first and the variable second"
        raise InputError(
            f"No name in {where} (such as {examples}) is a variable of the table (such as "
            f"{listing([repr(name) for name in names[:3]])}); {cure}.{by_case}"
        )
    empty = [repr(name) for name, each in sets.items() if known.isdisjoint(each)]
    message = (
        f"{len(unknown):,} of the {len(members):,} names in {where} match no variable and are left out, such as "
        f"{examples}.{by_case}" + (f" No member is left of {listing(empty, 3)}." if empty else "")
    )
    # A collection of gene sets always names genes that a table lacks; a key that misses by a few is likelier mistyped.
    warn(Note("unmatched_members", message, is_serious=bool(n_by_case) or len(unknown) <= _MOST_TYPOS))


def _membership(sets: Sets, names: Sequence[str], universe: Mask) -> sp.csr_array:
    """Ones where a set (row) has an analysed variable (column). A repeated name stands for each of its columns."""
    pairs = pd.DataFrame(
        [(row, member) for row, members in enumerate(sets.values()) for member in members], columns=["row", "name"]
    )
    variables = pd.DataFrame({"name": names, "column": np.arange(len(names))})[universe]
    pairs = pairs.merge(variables, on="name")
    return sp.csr_array((np.ones(len(pairs), np.int64), (pairs.row, pairs.column)), shape=(len(sets), len(names)))


def _test_pairs(components: Floats, membership: sp.csr_array, n_analysed: int) -> pd.DataFrame:
    """The test of each component and set that share a variable. Sets are given by position."""
    supports = sp.csr_array(components != 0, dtype=np.int64)
    overlaps = (supports @ membership.T).tocoo()
    set_sizes = membership.sum(axis=1)
    component, which_set, overlap = overlaps.row.astype(np.int64), overlaps.col, overlaps.data
    component_size, set_size = supports.sum(axis=1)[component], set_sizes[which_set]
    # Many pairs have the same three counts, and each tail is a sum that costs far more than this sort.
    counts, inverse = np.unique(np.column_stack([overlap, set_size, component_size]), axis=0, return_inverse=True)
    p_values = np.clip(hypergeom.sf(counts[:, 0] - 1, n_analysed, counts[:, 1], counts[:, 2]), 0, 1)[inverse.ravel()]
    # Pairs that share nothing were tested too, with p = 1.
    every_p_value = np.ones(len(components) * np.count_nonzero(set_sizes))
    every_p_value[: len(p_values)] = p_values
    return pd.DataFrame(
        {
            "component": component,
            "set": which_set,
            "overlap": overlap,
            "component_size": component_size,
            "set_size": set_size,
            "fold_enrichment": overlap * n_analysed / (component_size * set_size),
            "p_value": p_values,
            "adjusted_p_value": false_discovery_control(every_p_value)[: len(p_values)],
        }
    )


def _described(tests: pd.DataFrame, components: Floats, sets: Sets, names: Sequence[str]) -> pd.DataFrame:
    """The tests in order, with the sets' names and the variables that each pair shares."""
    tests = tests.sort_values(["component", "p_value", "set_size", "set"], ignore_index=True)
    set_names, members = list(sets), [set(each) for each in sets.values()]
    supports = [strongest_first(loadings).tolist() for loadings in components]
    shared = [
        [j for j in supports[component] if names[j] in members[which_set]]
        for component, which_set in zip(tests.component, tests.set, strict=True)
    ]
    mean_loadings = [
        components[component, index].mean() for component, index in zip(tests.component, shared, strict=True)
    ]
    tests.insert(tests.columns.get_loc("p_value"), "mean_loading", np.array(mean_loadings, dtype=np.float64))
    tests["set"] = pd.Series([set_names[position] for position in tests.set], dtype=object)
    tests["variables"] = pd.Series([";".join(names[j] for j in index) for index in shared], dtype=object)
    return tests
