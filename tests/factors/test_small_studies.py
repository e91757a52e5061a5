"""Few rows, and questionnaires."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from planting import best_f1, blocks, groups_of, planted, quietly

from qspca import QspcaWarning, SparseFactors


def test_there_may_be_more_groups_than_rows_chosen_or_given(rng):
    modules = blocks(*[10] * 30)
    X = planted(rng, 20, 600, modules, 5)
    with pytest.warns(QspcaWarning, match="With only 20 rows, chance alone gives correlations of 0.6"):
        model = SparseFactors().fit(X)
    assert model.n_components_ == 30
    assert min(best_f1(model, module) for module in modules) > 0.85
    assert model.explained_variance_ratio_.sum() <= 1
    assert [quietly(SparseFactors(count), X).n_components_ for count in (25, 40)] == [25, 40]


@pytest.mark.parametrize(("n", "size"), [(150, 60), (300, 60), (600, 49), (600, 51), (100, 200)])
def test_one_long_scale_is_one_factor(n, size):
    for seed in range(3):
        model = quietly(SparseFactors(), planted(np.random.default_rng(seed), n, size, blocks(size)))
        assert (groups_of(model), model.n_background_, model.dense_.any()) == (blocks(size), 0, False)


@pytest.mark.parametrize(("sizes", "correlation"), [((3, 3), 0.3), ((3,) * 5, 0.6), ((45, 15), 0), ((40, 10, 10), 0.5)])
def test_short_and_uneven_scales_stay_apart(rng, sizes, correlation):
    model = SparseFactors().fit(planted(rng, 600, sum(sizes), blocks(*sizes), 0.9, correlation))
    assert (groups_of(model), model.n_background_) == (blocks(*sizes), 0)


def test_a_variable_that_barely_follows_a_scale_stays_out_however_many_the_rows(rng):
    X = planted(rng, 4000, 11, blocks(5, 5))
    X[:, 10] += 0.1 * X[:, :5].mean(axis=1)
    assert groups_of(SparseFactors().fit(X)) == blocks(5, 5)


def test_noise_columns_change_nothing(rng):
    X = planted(rng, 400, 20, blocks(8, 7, 5), 1, 0.4)
    padded = np.hstack([X, rng.standard_normal((400, 300))])
    assert groups_of(SparseFactors().fit(padded)) == groups_of(SparseFactors().fit(X)) == blocks(8, 7, 5)


def test_pairs_are_named(rng):
    table = pd.DataFrame(planted(rng, 300, 12, blocks(5, 2, 2), 1.3)).add_prefix("q")
    with pytest.warns(QspcaWarning, match="pairs of variables") as caught:
        assert groups_of(SparseFactors().fit(table)) == blocks(5)
    assert all(pair in str(caught[0].message) for pair in ("q5 with q6", "q7 with q8"))


@pytest.mark.parametrize("draw", ["standard_normal", "lognormal", "mostly zero"])
def test_noise_stays_empty_with_twelve_rows(rng, draw):
    def noise():
        return rng.poisson(0.2, (12, 500)) if draw == "mostly zero" else getattr(rng, draw)(size=(12, 500))

    assert [quietly(SparseFactors(), noise()).n_components_ for _ in range(4)] == [0] * 4


def test_a_treatment_of_six_against_six_is_a_factor(rng):
    change = np.append(rng.choice([-1, 1], 60) * rng.uniform(1.5, 3, 60), np.zeros(540))
    means = rng.lognormal(5, 1, 600) * 2 ** np.outer(np.repeat([0, 1], 6), change)
    model = quietly(SparseFactors(counts=True), rng.poisson(rng.gamma(20, means / 20)))
    assert model.n_background_ == 0
    assert best_f1(model, range(60)) > 0.85


def test_ten_samples_of_two_tissues_give_the_programs_within_them(shared_data):
    reads = pd.read_csv(shared_data / "as_published" / "SRP029880.raw_counts.tsv", sep="\t").drop(columns="width").T
    groups = [set(reads.columns[each]) for each in quietly(SparseFactors(counts=True), reads).supports_]
    assert max(map(len, groups)) < 1500
    for markers in ({"RBP4", "SERPINF2"}, {"NCKAP1L", "CD53"}, {"UTY", "RPS4Y1"}):
        assert any(markers <= group for group in groups)


def test_replicates_count_for_what_they_are_worth_once_their_subject_is_named(rng):
    X = np.repeat(rng.standard_normal((40, 100)), 5, axis=0) + 0.5 * rng.standard_normal((200, 100))
    X[:, :10] += 1.5 * rng.standard_normal((200, 1))
    table = pd.DataFrame(X).add_prefix("v").assign(patient=np.repeat(np.arange(40), 5))
    assert groups_of(quietly(SparseFactors(subject="patient"), table)) == blocks(10)


def test_sparse_and_dask_counts_give_the_groups_of_dense_ones(rng):
    import dask.array as da

    counts = rng.poisson(np.exp(0.5 * planted(rng, 60, 1100, blocks(*[12] * 8), 1.6))).astype(float)
    dense = quietly(SparseFactors(counts=True), counts)
    assert dense.n_components_ == 8
    for other in (sp.csr_array(counts), da.from_array(counts, chunks=(25, 1100))):
        assert groups_of(quietly(SparseFactors(counts=True), other)) == groups_of(dense)


def test_the_seed_and_the_order_and_signs_of_the_columns_leave_even_vague_groups_alone(rng):
    X = rng.standard_normal((80, 12)) @ rng.standard_normal((12, 150)) ** 3 + 4 * rng.standard_normal((80, 150))
    order = rng.permutation(150)
    first = quietly(SparseFactors(), X)
    second = quietly(SparseFactors(random_state=5), X[:, order] * rng.choice([-1, 1], 150))
    assert first.n_components_ > 5
    assert [sorted(order[support]) for support in second.supports_] == [each.tolist() for each in first.supports_]
    assert np.abs(first.reproducibility_ - second.reproducibility_).max() < 0.15


def test_cell_lines_that_differ_in_every_gene_each_get_a_factor(shared_data):
    import anndata

    cells = anndata.read_h5ad(shared_data / "known_groups" / "mixology.h5ad")
    with warnings.catch_warnings(action="ignore", category=QspcaWarning):
        scores = SparseFactors(counts=True).fit_transform(cells.X)
    lines = pd.get_dummies(cells.obs.celltype).to_numpy(float)
    assert np.abs(np.corrcoef(lines.T, scores.T)[:5, 5:]).max(axis=1).min() > 0.9
    assert np.abs(np.triu(np.corrcoef(scores.T), 1)).max() < 0.95


@pytest.mark.parametrize("count", [5, 14])
def test_faintly_related_pairs_are_not_strung_together(rng, count):
    with pytest.warns(QspcaWarning) as caught:
        model = SparseFactors().fit(planted(rng, 500, 2 * count, blocks(*[2] * count), 1.2, 0.12))
    assert model.n_components_ == 0
    assert any("pairs of variables" in str(each.message) for each in caught)


def test_an_item_with_two_loadings_does_not_weld_two_short_scales(rng):
    factors = rng.standard_normal((600, 3))
    X = np.repeat(factors, 3, axis=1) + rng.standard_normal((600, 9))
    X[:, 8] += 0.8 * factors[:, 1]
    model = SparseFactors().fit(X)
    assert min(best_f1(model, scale) for scale in blocks(3, 3, 3)) > 0.85


def test_two_short_scales_that_are_barely_related_are_split_although_their_items_cross():
    lower = [
        [0.47],
        [0.49, 0.53],
        [-0.09, -0.06, -0.01],
        [0.03, 0.03, 0.06, 0.42],
        [-0.02, 0.00, 0.01, 0.58, 0.39],
        [0.20, 0.14, 0.16, -0.28, 0.18, -0.18],
        [0.12, 0.11, 0.11, -0.13, 0.19, -0.02, 0.47],
        [0.11, 0.06, 0.04, 0.28, 0.46, 0.34, 0.36, 0.31],
    ]
    correlations = np.eye(9) / 2
    correlations[np.tril_indices(9, -1)] = np.concatenate(lower)
    with pytest.warns(QspcaWarning, match="as for normal data"):
        model = SparseFactors().fit_covariance(correlations + correlations.T, 600)
    assert groups_of(model) == blocks(3, 3, 3)


@pytest.mark.parametrize(("n", "most_split"), [(150, 1), (3000, 0)])
def test_one_short_scale_alone_is_one_factor(n, most_split):
    """With few rows, chance splits about one such scale in sixty."""
    n_split = 0
    for size, seed in product([3, 4, 5, 6, 8, 12], range(3)):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((n, size)) + rng.standard_normal((n, 1)) * rng.uniform(0.7, 1.4, size)
        model = SparseFactors().fit(X)
        assert np.all(model.components_.any(axis=0))
        n_split += model.n_components_ != 1
    assert n_split <= most_split
