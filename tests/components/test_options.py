"""The preprocessing options mean the same in every function as in the estimator."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import factor_data

import qspca


@pytest.mark.filterwarnings("ignore::qspca.QspcaWarning")
@pytest.mark.parametrize(
    "options", [{"log1p": True}, {"counts": True}, {"robust": True}, {"background": 1}, {"adjust": "age"}]
)
def test_q_the_path_and_the_certificate_follow_the_estimator(rng, options):
    table = pd.DataFrame(rng.poisson(np.exp(factor_data(150, 12) / 2 + 1))).add_prefix("v")
    table["age"] = table["v0"] + rng.uniform(0, 5, 150)
    model = qspca.SparsePCA(k=4, **options).fit(table)
    assert not np.isclose(model.explained_variance_[0], qspca.SparsePCA(k=4).fit(table).explained_variance_[0])
    assert_allclose(qspca.q_statistics(table, 4, **options), model.q_)
    path = qspca.sparsity_path(table, [4], **options)
    assert_allclose(path.variance, model.explained_variance_)
    assert_allclose(path.variance_ratio, model.explained_variance_ratio_)
    assert_allclose(qspca.certify(table, 4, **options).upper_bound, model.explained_variance_[0])
