"""A simulated table for each stage of the search, whose groups are lost or made up without that stage.

`benchmarks/factor_stages.py` says how to switch each one off. Pooling, overlaps and the background have their tables
in test_estimator.py.
"""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planting import best_f1, blocks, groups_of, planted, quietly

from qspca import SparseFactors


def fitted(X, **options):
    """The model, and its notes by their kinds."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = SparseFactors(**options).fit(X)
    return model, {each.message.note.kind: each.message.note for each in caught}


def least_f1(model, groups):
    return min(best_f1(model, group) for group in groups)


def best_correlations(model, X, labels):
    scores = model.transform(X)
    return np.abs(np.corrcoef(labels.T, scores.T)[: labels.shape[1], labels.shape[1] :]).max(axis=1)


def test_damping_shows_groups_beneath_a_strong_factor_of_uneven_loadings(rng):
    groups = blocks(*[10] * 12)
    X = planted(rng, 400, 120, groups, 0.6) + rng.standard_normal((400, 1)) * rng.uniform(0.3, 2.5, 120)
    assert least_f1(quietly(SparseFactors(background=0), X), groups) > 0.8


def test_a_low_resolution_is_chosen_for_two_long_scales_with_minor_factors(rng):
    X = planted(rng, 1500, 36, blocks(18, 18)) + rng.standard_normal((1500, 10)) @ rng.normal(0, 0.22, (10, 36))
    assert groups_of(quietly(SparseFactors(), X)) == blocks(18, 18)


def test_a_high_resolution_is_chosen_for_many_short_related_scales(rng):
    facets = blocks(*[5] * 27)
    X = planted(rng, 1500, 135, facets, 0.9) + 0.9 * np.repeat(rng.standard_normal((1500, 9)), 15, axis=1)
    assert groups_of(SparseFactors().fit(X)) == facets


def test_regions_are_split_by_how_alike_they_are_beyond_a_strong_common_factor(rng):
    regions = blocks(*[12] * 11)
    X = planted(rng, 240, 132, regions, 0.357) + rng.standard_normal((240, 1)) * rng.uniform(0.71, 1.43, 132)
    model = quietly(SparseFactors(), X)
    assert np.mean([best_f1(model, region) for region in regions]) > 0.85


def test_minor_factors_do_not_split_a_scale_however_many_the_rows(rng):
    minor = rng.standard_normal((5000, 4)) @ rng.normal(0, 0.18, (4, 12))
    assert groups_of(SparseFactors().fit(planted(rng, 5000, 12, blocks(12)) + minor)) == blocks(12)


def test_short_weak_scales_pay_only_for_being_picked_from_what_is_left():
    counts = [
        quietly(SparseFactors(), planted(np.random.default_rng(seed), 500, 15, blocks(*[3] * 5), 0.44)).n_components_
        for seed in range(10)
    ]
    assert counts.count(5) >= 7


def test_rotation_mends_the_graphs_cuts_of_weak_yes_or_no_items():
    scales, f1 = blocks(8, 8, 8), []
    for rng in map(np.random.default_rng, range(8)):
        X = (planted(rng, 500, 24, scales, 0.44) > rng.uniform(0.55, 1.4, 24)).astype(float)
        model = quietly(SparseFactors(), X)
        f1 += [best_f1(model, scale) for scale in scales]
    assert np.mean(f1) > 0.9


def test_settling_leaves_out_the_noise_that_the_graph_had_to_put_somewhere(rng):
    assert groups_of(SparseFactors().fit(planted(rng, 300, 60, blocks(8, 8)))) == blocks(8, 8)


def test_the_pieces_of_a_continuum_are_refused_once_it_is_explained_and_its_modules_are_kept(rng):
    modules = blocks(*[12] * 4)
    X = planted(rng, 150, 1500, modules, 3) + rng.standard_normal((150, 30)) @ rng.normal(0, 0.45, (30, 1500))
    model = quietly(SparseFactors(background=0), X)
    assert least_f1(model, modules) > 0.9
    assert model.n_components_ <= 4 + 30


def cell_types(rng, n=600, d=500):
    """Six types with eight markers each, which also differ a little in every gene, beside three broad programs."""
    types = rng.choice(6, n, p=[0.3, 0.3, 0.1, 0.1, 0.1, 0.1])
    logs = rng.normal(-0.5, 0.7, d) + rng.laplace(0, 0.3, (6, d))[types]
    logs += rng.standard_normal((n, 3)) @ rng.normal(0, 0.25, (3, d))
    logs[:, :48] += 1.5 * (types[:, None] == np.arange(48) // 8)
    return logs, (types[:, None] == np.arange(6)).astype(float)


def test_one_very_tight_module_costs_no_cell_type(rng):
    logs, types = cell_types(rng)
    logs[:, -12:] = 2 + 0.5 * rng.standard_normal((600, 1))
    counts = rng.poisson(np.exp(logs))
    model = quietly(SparseFactors(counts=True), counts)
    assert best_correlations(model, counts, types).min() > 0.7
    assert best_f1(model, range(488, 500)) > 0.9


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), size=st.sampled_from([3, 12, 40]), tightness=st.sampled_from([1, 30]))
def test_an_unrelated_module_costs_no_other_group(seed, size, tightness):
    rng = np.random.default_rng(seed)
    X = planted(rng, 400, 60, blocks(14, 9, 6, 5, 4), 0.8, rng.uniform(0, 0.5))
    before = quietly(SparseFactors(), X)
    after = quietly(SparseFactors(), np.hstack([X, planted(rng, 400, size, blocks(size), tightness)]))
    assert least_f1(after, [*before.supports_, range(60, 60 + size)]) > 0.85


def test_a_large_factor_without_an_edge_is_returned_beside_a_continuum(rng):
    large = rng.standard_normal((80, 1))
    X = rng.standard_normal((80, 1200)) + rng.standard_normal((80, 40)) @ rng.normal(0, 0.25, (40, 1200))
    X += large * rng.normal(0, 0.55, 1200)
    assert best_correlations(quietly(SparseFactors(background=0), X), X, large)[0] > 0.95


def test_the_genes_that_fall_where_a_lineage_is_on_make_no_programs(rng):
    rates = np.tile(rng.lognormal(0, 0.3, 150), (900, 1))
    rates[:450, :60] *= 6
    rates[:90, :6] *= 2.5
    model = quietly(SparseFactors(counts=True), rng.poisson(rates))
    assert all(np.abs(component).argmax() < 60 for component in model.components_)


def test_the_markers_of_types_that_exclude_each_other_draw_in_no_other_genes():
    rng = np.random.default_rng(1)
    types, is_marked = rng.choice(2, 600), rng.random(600) < 0.75
    rates = np.tile(rng.lognormal(0, 0.5, 300), (600, 1))
    rates[(types == 0) & is_marked, :6] *= 8
    rates[(types == 1) & is_marked, 6:12] *= 8
    for start in range(20, 140, 30):
        rates[rng.random(600) < 0.3, start : start + 30] *= 4
    model = quietly(SparseFactors(counts=True), rng.poisson(rates))
    assert (model.n_components_, least_f1(model, blocks(6, 6))) == (6, 1)


def test_cell_types_that_exclude_each_other_are_two_programs_and_the_other_genes_are_none(rng):
    types, rates = rng.choice(3, 500, p=[0.4, 0.35, 0.25]), np.tile(rng.lognormal(0, 0.5, 300), (500, 1))
    rates[types == 0, :30] *= 8
    rates[types == 1, 30:60] *= 8
    model = quietly(SparseFactors(counts=True), rng.poisson(rates))
    assert (groups_of(model), model.components_.min()) == (blocks(30, 30), 0)


def two_lineages(rng):
    """Each has three programs of eight genes, which are on together and vary on their own."""
    types, rates = rng.choice(4, 800), np.tile(rng.lognormal(0, 0.4, 300), (800, 1))
    for i, program in enumerate(blocks(*[8] * 6)):
        rates[:, program] *= np.exp((types == i // 3) * (1.3 + 0.9 * rng.standard_normal(800)))[:, None]
    return rng.poisson(rates)


def test_rotation_finds_the_programs_that_the_graph_joins_into_their_lineage(rng):
    model = quietly(SparseFactors(counts=True), two_lineages(rng))
    assert sum(best_f1(model, program) == 1 for program in blocks(*[8] * 6)) >= 5


def test_lineages_that_exclude_each_other_have_no_common_parent(rng):
    tree = quietly(SparseFactors(counts=True), two_lineages(rng)).levels()
    assert tree[tree.level == 0].group.nunique() == 2


def with_yea_saying(rng, n_scales, intercept):
    content = np.repeat(rng.standard_normal((600, n_scales)), 8, axis=1) * np.tile([0.6, -0.6], 4 * n_scales)
    return content + intercept * rng.standard_normal((600, 1)) + 0.65 * rng.standard_normal(content.shape)


@pytest.mark.parametrize(("n_scales", "intercept"), [(1, 0.3), (3, 0.33), (3, 0.45)])
def test_yea_saying_is_set_aside_and_named(rng, n_scales, intercept):
    X = with_yea_saying(rng, n_scales, intercept)
    model, notes = fitted(X)
    assert (groups_of(model), model.n_background_) == (blocks(*[8] * n_scales), 1)
    assert "background=0" in notes["yea_saying"].cure
    assert quietly(SparseFactors(background=0), X).n_components_ == 2 * n_scales


def test_opposite_traits_are_no_yea_saying(rng):
    between = [[1, -0.6, 0.3, 0], [-0.6, 1, 0, 0.2], [0.3, 0, 1, 0.2], [0, 0.2, 0.2, 1]]
    X = np.repeat(rng.multivariate_normal(np.zeros(4), between, 500), 6, axis=1) + rng.standard_normal((500, 24))
    model = quietly(SparseFactors(), X)
    assert (groups_of(model), model.n_background_) == (blocks(6, 6, 6, 6), 0)


def in_forms(X):
    for form in range(3):
        X[form::3, form::3] = np.nan


def in_waves(X):
    X[:600, ::2] = np.nan


def never_together(X):
    X[:450, ::3] = X[450:, 1::3] = np.nan


@pytest.mark.parametrize("missing", ["pairwise", "mean"])
@pytest.mark.parametrize("make_gaps", [in_forms, in_waves, never_together])
def test_planned_gaps_give_the_groups_of_the_complete_table(rng, make_gaps, missing):
    X = planted(rng, 900, 36, blocks(12, 12, 12), 1, 0.2)
    make_gaps(X)
    assert groups_of(quietly(SparseFactors(missing=missing), X)) == blocks(12, 12, 12)


def test_a_block_of_gaps_in_a_very_wide_table_is_no_group(rng, monkeypatch):
    monkeypatch.setattr("qspca._factors.fit.WIDEST_THOROUGH", 60)
    X = planted(rng, 300, 200, blocks(40), 1.5)
    X[:180, 20:120] = np.nan
    assert groups_of(quietly(SparseFactors(missing="mean"), X)) == blocks(40)


def test_rare_items_do_not_lower_the_rows_worth_for_the_others(rng):
    X = np.hstack([planted(rng, 300, 32, blocks(*[8] * 4), 1.15) > 0, rng.random((300, 4)) < 0.02]).astype(float)
    model, notes = fitted(X, ordinal=True)
    assert (groups_of(model), "small_study" in notes) == (blocks(*[8] * 4), False)


def test_easy_and_hard_items_of_one_scale_stay_together(rng):
    X = (planted(rng, 600, 16, blocks(8, 8), 1.15, 0.2) > np.tile([-2.1, 2.1], 8)).astype(float)
    assert groups_of(quietly(SparseFactors(ordinal=True), X)) == blocks(8, 8)


def test_a_component_that_cuts_across_the_groups_is_named(rng):
    X = planted(rng, 800, 40, blocks(*[10] * 4), 1.6)
    assert not fitted(X)[1]
    X[:, ::10] += 0.9 * rng.standard_normal((800, 1))
    model, notes = fitted(pd.DataFrame(X).add_prefix("q"))
    assert groups_of(model) == blocks(*[10] * 4)
    assert all(name in notes["residual_component"] for name in ("q0", "q10", "q20", "q30"))


def test_groups_that_leave_much_of_what_pca_explains_are_said_to(rng, monkeypatch):
    """The search is made to lose the larger of two scales, as the note is there for the groups that it does lose."""
    X = planted(rng, 400, 24, blocks(20, 4))
    assert "unexplained_variance" not in fitted(X)[1]
    monkeypatch.setattr("qspca._factors.search.overlapping", lambda _, found: ([g for g in found if g.size < 9],) * 2)
    model, notes = fitted(X, robust=False)
    by_group = np.mean(np.corrcoef(model.transform(X).T, X.T)[0, 1:] ** 2)
    by_pca = np.linalg.eigvalsh(np.corrcoef(X.T))[-1] / 24
    assert f"reproduce {by_group:.0%} of the table" in notes["unexplained_variance"]
    assert f"reproduce {by_pca:.0%}." in notes["unexplained_variance"]


def test_no_level_lumps_unrelated_traits_or_repeats_its_neighbour(rng):
    facets, traits = blocks(*[5] * 12), blocks(*[15] * 4)
    X = planted(rng, 3000, 60, facets + traits) + 0.5 * rng.standard_normal((3000, 1))
    assert SparseFactors().fit(X).levels().groupby("level").group.nunique().tolist() == [4, 12]


def test_one_lump_beside_the_groups_that_it_leaves_is_no_level(rng):
    facets = blocks(*[5] * 12)
    X = planted(rng, 2000, 60, [*facets, *blocks(15, 15, 15), list(range(45))])
    assert SparseFactors().fit(X).levels().groupby("level").group.nunique().tolist() == [6, 12]


def test_no_factor_is_only_its_leading_variables_where_every_variable_is_placed(rng):
    model, notes = fitted(planted(rng, 600, 60, blocks(30, 30), 0.8, 0.5))
    assert (groups_of(model), model.dense_.any(), "dense" in notes) == (blocks(30, 30), False, False)
