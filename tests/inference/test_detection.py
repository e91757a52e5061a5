import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from oracles import spiked
from scipy.stats import ks_2samp

import qspca
from qspca._inference.gaussian import Gaussian
from qspca._inference.tables import Needs
from qspca._runtime.runner import Runner

RAW = {"center": False, "standardize": False}


def test_algorithms_1_and_2_as_written(rng):
    X, support = spiked(5000, 60, 4, 4)
    test = qspca.detect(X, 4, "q", "paper", **RAW)
    assert test.reject
    assert test.threshold == pytest.approx(13 * 4 * np.log(15) / 5000)
    assert test.statistic == qspca.q_statistics(X, 4, **RAW).max()
    assert not qspca.detect(rng.standard_normal(X.shape), 4, "q", "paper", **RAW).reject
    assert np.array_equal(qspca.recover_support(X, 4, "paper", **RAW).support, support)


@pytest.mark.parametrize(
    ("shape", "k", "scale", "message"),
    [
        ((200, 500), 30, 1, r"is 5\.49, .* cannot fire"),
        ((200, 6), 6, 1, "noise can pass"),
        ((900, 30), 2, 9, "variance 1"),
    ],
)
def test_the_papers_cutoff_says_when_it_does_not_apply(rng, shape, k, scale, message):
    with pytest.warns(qspca.QspcaWarning, match=message):
        qspca.recover_support(scale * rng.standard_normal(shape), k, "paper", **RAW)


@pytest.mark.parametrize("rule", ["permutation", "top-k"])
def test_calibrated_and_top_k_rules_find_the_support(rule):
    X, support = spiked(200, 60, 5, 5)
    found = qspca.recover_support(X, 5, rule, n_draws=99, level=0.01)
    assert np.array_equal(found.support, support)
    assert np.array_equal(np.flatnonzero(found.q >= found.threshold), support)


@pytest.mark.parametrize("rule", ["permutation", "paper"])
def test_halving_brackets_the_sparsity(rng, rule):
    X, support = spiked(5000, 100, 6, 6)
    found = qspca.estimate_sparsity(X, 32, rule, n_draws=19)
    assert found.k == 8
    assert np.array_equal(found.support, support)
    assert qspca.estimate_sparsity(rng.standard_normal((2000, 20)), rule=rule, n_draws=39).k == 0


@pytest.mark.parametrize(
    ("statistic", "null", "draw"),
    [
        ("refined", "permutation", lambda rng: rng.lognormal(size=(20, 6))),
        ("q", "permutation", lambda rng: rng.poisson(0.5, (20, 6))),
        ("mdp", "gaussian", lambda rng: rng.standard_normal((20, 6)) * [1, 1, 1, 1.2, 1.2, 1.2]),
        ("diagonal", "gaussian", lambda rng: 3 * rng.standard_normal((20, 6))),
    ],
)
def test_false_alarms_come_at_the_stated_level(rng, statistic, null, draw):
    options = {"level": 0.25, "n_draws": 7, "standardize": null == "permutation", "n_jobs": 1}
    alarms = [qspca.detect(draw(rng), 2, statistic, null, random_state=t, **options).reject for t in range(150)]
    assert 0.14 < np.mean(alarms) < 0.36  # three standard errors


def test_cells_missing_together_are_not_mistaken_for_a_component(rng):
    alarms = []
    for t in range(40):
        X = rng.standard_normal((100, 6))
        X[:85, :4] = np.nan
        alarms.append(qspca.detect(X, 3, level=0.1, n_draws=9, missing="mean", random_state=t).reject)
    assert np.mean(alarms) < 0.25


@pytest.mark.parametrize("statistic", ["refined", "q", "mdp", "diagonal"])
def test_every_statistic_detects_a_spike_from_its_covariance(statistic):
    S = qspca.CovarianceMatrix(np.cov(spiked(200, 30, 4, 4)[0].T), 200)
    test = qspca.detect(S, 4, statistic, "gaussian", n_draws=19, standardize=False)
    assert test.p_value == 0.05
    assert test.statistic > test.threshold


@pytest.mark.parametrize("n", [5, 30])
def test_gaussian_draws_match_real_gaussian_data(rng, n):
    null = Gaussian(np.ones(8), np.zeros(8), np.empty((0, 8)), n, n - 1, Needs())
    drawn = [np.linalg.eigvalsh(null.draw(rng, Runner(1)).covariance.dense())[-1] for _ in range(800)]
    real = [np.linalg.eigvalsh(np.corrcoef(rng.standard_normal((8, n))))[-1] for _ in range(800)]
    assert ks_2samp(drawn, real).pvalue > 0.01


def test_noise_stops_the_draws_early(rng):
    tests = [qspca.detect(rng.standard_normal((50, 20)), 3, random_state=t, n_jobs=1) for t in range(15)]
    assert np.median([test.n_draws for test in tests]) < 50  # about 20, when p-values are uniform
    for test in tests:
        assert test.reject == (test.statistic > test.threshold)
        if test.n_draws < 199:
            assert not test.reject
            assert test.p_value == pytest.approx(11 / (test.n_draws + 1))


def test_threads_and_sparsity_leave_the_test_unchanged(rng):
    X = rng.poisson(0.5, (150, 130))
    one = qspca.detect(X, 3, n_draws=19, n_jobs=1)
    assert qspca.detect(X, 3, n_draws=19, n_jobs=3) == one
    sparse = qspca.detect(sp.csr_array(X), 3, n_draws=19)
    assert_allclose([sparse.p_value, sparse.threshold], [one.p_value, one.threshold])


@pytest.mark.filterwarnings("ignore:The paper's cutoff")
@pytest.mark.parametrize("null", ["permutation", "gaussian", "paper"])
def test_a_perfect_fit_warns_and_detects_nothing(rng, null):
    with pytest.warns(qspca.QspcaWarning, match="fit perfectly"):
        assert not qspca.detect(rng.standard_normal((8, 20)), 20, "q", null, n_draws=19, solver="omp").reject


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "diagonal"}, "Permuting a column leaves its variance"),
        ({"statistic": "diagonal", "null": "gaussian"}, "standardize=False"),
        ({"null": "paper"}, "statistic='q'"),
        ({"null": "gaussian", "missing": "mean"}, "no missing cells"),
        ({"n_draws": 10}, "at least 19 draws"),
        ({"level": 5}, "between 0 and 1"),
        ({"statistic": "t"}, "must be one of"),
        ({"random_state": -1}, "random_state"),
    ],
)
def test_unusable_options_are_refused_with_the_reason(rng, options, message):
    with pytest.raises(qspca.InputError, match=message):
        qspca.detect(rng.standard_normal((20, 5)), 2, **options)
