import numpy as np
import pytest
from oracles import spiked
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import qspca
from qspca.solvers import IHT, OMP, CoSaMP, FoBa, ThresholdedLasso


@pytest.mark.parametrize("solver", [ThresholdedLasso(), "lasso"])
def test_a_grid_search_reaches_the_solver(solver, tmp_path):
    X = spiked(120, 20, 4, 5)[0]
    model = qspca.SparsePCA(k=4, solver=solver)
    search = GridSearchCV(model, {"solver__alpha": np.array([0.05, 0.3])}, scoring=lambda fit, X: -fit.q_.sum(), cv=2)
    best = search.fit(X).best_estimator_
    assert best.solver == ThresholdedLasso(0.3)
    assert np.array_equal(best.q_, qspca.q_statistics(X, 4, ThresholdedLasso(0.3)))
    assert model.solver in (ThresholdedLasso(), "lasso")
    best.save(tmp_path / "best.json")
    assert qspca.load(tmp_path / "best.json").solver == best.solver


@pytest.mark.parametrize("solver", [ThresholdedLasso(0.2, refit=True), OMP(), FoBa(nu=0.3), CoSaMP(max_iter=7), IHT()])
def test_a_clone_is_an_equal_solver_of_its_own(solver):
    assert clone(solver) == solver
    assert clone(solver) is not solver


def test_a_bad_option_is_refused_and_changes_nothing():
    solver = ThresholdedLasso(0.2)
    with pytest.raises(qspca.InputError, match="alpha must be a positive"):
        solver.set_params(refit=True, alpha=-1)
    with pytest.raises(qspca.InputError, match="no option 'nu'; its options are alpha, refit, max_iter"):
        solver.set_params(nu=0.1)
    assert solver == ThresholdedLasso(0.2)
