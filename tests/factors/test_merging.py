from math import comb, factorial, log

import numpy as np
import pytest
from planting import blocks, planted
from scipy.stats import multivariate_normal
from sklearn.decomposition import PCA

from qspca._arrays import standardized
from qspca._covariance import Gram
from qspca._factors.likelihood import log_likelihood_ratio, penalty_for_picking, penalty_for_splitting
from qspca._factors.merging import merged


def sets_after_merging(X, communities):
    groups = merged(Gram(np.corrcoef(X.T), len(X)), [np.array(each) for each in communities], len(X) - 1)
    return sorted(group.members.tolist() for group in groups)


@pytest.mark.parametrize("n_factors", [1, 3])
def test_the_likelihood_is_that_of_probabilistic_pca(rng, n_factors):
    Z = standardized(planted(rng, 200, 12, blocks(5, 4, 3)))
    pca, unbiased = PCA(n_factors).fit(Z), 200 / 199
    fitted, independent = (multivariate_normal(cov=each) for each in (pca.get_covariance() / unbiased, np.eye(12)))
    expected = np.sum(fitted.logpdf(Z) - independent.logpdf(Z))
    assert log_likelihood_ratio(pca.explained_variance_ / unbiased, 12, freedom=201) == pytest.approx(expected)


def test_the_penalties_count_the_choices_and_the_free_parameters():
    assert penalty_for_picking(4, 30) == pytest.approx(log(comb(30, 4)) + 4 / 2 + 3)
    assert penalty_for_picking(4, 30, 15) == pytest.approx(log(comb(15, 4)) + 4 / 2 + 2)
    ways = factorial(12) / (factorial(5) * factorial(4) * factorial(3))
    assert penalty_for_splitting(np.array([5, 4, 3])) == pytest.approx(log(ways) + 3 / 2)


def test_the_pieces_of_each_scale_are_joined_and_two_alike_scales_are_not(rng):
    X = planted(rng, 300, 30, blocks(18, 12), correlation=0.7)
    assert sets_after_merging(X, blocks(*[6] * 5)) == blocks(18, 12)


def test_a_pair_is_no_reason_to_cut_a_scale(rng):
    X = planted(rng, 2000, 7, blocks(5, 2), correlation=0.7)
    assert sets_after_merging(X, blocks(5, 2)) == blocks(7)


def test_unlike_groups_stay_apart_however_few_the_rows(rng):
    X = np.repeat(np.array([[1, 1, -1, -1, 0], [1, -1, 1, -1, 0]]).T, 3, axis=1) + 0.3 * rng.standard_normal((5, 6))
    assert sets_after_merging(X, blocks(3, 3)) == blocks(3, 3)


def test_the_penalty_for_many_parts_does_not_hide_a_split_of_many_variables_in_few_rows(rng):
    general, contrast = standardized(np.linalg.qr(standardized(rng.standard_normal((10, 2))))[0]).T
    X = 2 * general[:, None] + np.outer(0.6 * contrast, np.repeat([1, -1], 300)) + rng.standard_normal((10, 600))
    assert sets_after_merging(X, blocks(*[10] * 60)) == blocks(300, 300)
