import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from qspca._arrays import standardized, unit_rows


def test_columns_are_standardised_over_their_observed_cells(rng):
    X = np.where(rng.random((30, 6)) < 0.2, np.nan, 1e6 + rng.lognormal(size=(30, 6)))
    frame = pd.DataFrame(X)
    assert_allclose(standardized(X), ((frame - frame.mean()) / frame.std(ddof=0)).fillna(0), atol=1e-8)
    assert_allclose(standardized(X[:, 0]), standardized(X)[:, 0])


def test_a_constant_or_empty_column_and_a_row_of_zeros_become_exactly_zero():
    assert not standardized(np.array([[0.1, np.nan]] * 29)).any()
    assert unit_rows(np.array([[3.0, 4.0], [0.0, 0.0]])).tolist() == [[0.6, 0.8], [0.0, 0.0]]
