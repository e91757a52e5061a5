"""Other ways to find groups of variables, each as its users run it: choosing its own number, and blind to the truth."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from sklearn.decomposition import FastICA
from sklearn.metrics import silhouette_score

from benchmarks import rscript
from benchmarks.data import standardized
from benchmarks.tuned_peers import Grouping, clusters

# A table of more variables than this is one of genes. EGA would keep 200 matrices of d x d for it, 25 GB at 4,000, and
# `fa` would decompose such a matrix hundreds of times, so neither is run.
_WIDE = 1000
# FastICA and average linkage have no rule of their own for members. Each has one for genes and one for narrower tables,
# which were its best of about eight on some of the tables that our own defaults were set on.
_OUTLYING, _GENE_HEIGHT, _FEWEST_GENES = 3.0, 0.3, 10
_SHUFFLES = 20
_HEIGHTS = np.arange(0.1, 1, 0.05)
_MOST_CATEGORIES = 7


def fast_ica(X: np.ndarray, limit: int) -> Grouping:
    """With the variables as observations, and the number by parallel analysis.

    A gene belongs to any source in which it stands out, and an item to its strongest. Items enter with both signs, so
    that centring does not take away what they all share.
    """
    X, d = _filled(X), X.shape[1]
    if not (count := parallel_analysis(X)):
        return []
    ica = FastICA(count, random_state=0, max_iter=1000)
    if d > _WIDE:
        return [np.flatnonzero(row) for row in np.abs(ica.fit_transform(X.T).T) > _OUTLYING if row.any()]
    return clusters(np.abs(ica.fit_transform(np.vstack([X.T, -X.T]))[:d]).argmax(axis=1) + 1)


def average_linkage(X: np.ndarray, limit: int) -> Grouping:
    """On one less the absolute correlation. Genes are cut at a fixed height, and items at the best mean silhouette."""
    distances, d = (1 - np.abs(np.corrcoef(_filled(X).T))).clip(0), X.shape[1]
    np.fill_diagonal(distances, 0.0)
    tree = linkage(squareform(distances, checks=False), "average")
    if d > _WIDE:
        return [each for each in clusters(fcluster(tree, _GENE_HEIGHT, "distance")) if len(each) >= _FEWEST_GENES]
    cuts = [labels for height in _HEIGHTS if 1 < (labels := fcluster(tree, height, "distance")).max() < d]
    return clusters(max(cuts, key=partial(silhouette_score, distances, metric="precomputed"))) if cuts else []


def in_r(script: str, X: np.ndarray, limit: int, which: int = 0) -> Grouping:
    return clusters(_answer(script, X.tobytes(), len(X), limit)[which])


@lru_cache(maxsize=1)
def _answer(script: str, cells: bytes, n_rows: int, limit: int) -> list[np.ndarray]:
    """Kept, since one run gives EGA's groups by both of its algorithms."""
    return rscript.run_peer(script, np.frombuffer(cells).reshape(n_rows, -1), limit).labels


def _in_r_unless_wide(script: str, X: np.ndarray, limit: int, which: int = 0) -> Grouping:
    if X.shape[1] > _WIDE:
        raise rscript.NoAnswerError("too wide")
    return in_r(script, X, limit, which)


def _polychoric_ega(X: np.ndarray, limit: int) -> Grouping:
    if all(len(np.unique(column)) > _MOST_CATEGORIES + np.isnan(column).any() for column in X.T):
        raise rscript.NoAnswerError("no items")
    return _in_r_unless_wide("ega_polychoric", X, limit)


def _filled(X: np.ndarray) -> np.ndarray:
    return standardized(np.where(np.isnan(X), np.nanmean(X, axis=0), X))


def parallel_analysis(X: np.ndarray) -> int:
    """How many singular values exceed their 95th percentile in shuffled columns (Buja and Eyuboglu 1992)."""
    rng = np.random.default_rng(0)
    shuffled = [np.linalg.svd(rng.permuted(X, axis=0), compute_uv=False) for _ in range(_SHUFFLES)]
    return int(np.cumprod(np.linalg.svd(X, compute_uv=False) > np.quantile(shuffled, 0.95, axis=0)).sum())


#: Each takes a table, and a limit in seconds that only those in R need.
PEERS: dict[str, Callable[[np.ndarray, int], Grouping]] = {
    "EGA": partial(_in_r_unless_wide, "ega"),
    "EGA, Walktrap": partial(_in_r_unless_wide, "ega", which=1),
    "EGA, polychoric": _polychoric_ega,
    "fa": partial(_in_r_unless_wide, "fa"),
    "WGCNA": partial(in_r, "wgcna"),
    "WGCNA, small modules": partial(in_r, "wgcna_small"),
    "FastICA": fast_ica,
    "Linkage": average_linkage,
}
