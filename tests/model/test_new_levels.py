"""Scores of a study that the fit did not see."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import qspca
from qspca._table import Chunks

pytestmark = pytest.mark.filterwarnings("ignore::qspca.QspcaWarning")
NAMES = tuple(f"g{j}" for j in range(30))


def studies(rng):
    about = pd.DataFrame({"study": np.repeat([*"abc"], 40), "age": rng.uniform(20, 70, 120)})
    X = rng.standard_normal((120, 30)) + np.repeat(rng.standard_normal((3, 30)), 40, axis=0)
    X[:, :5] += 2 * rng.standard_normal((120, 1)) + about[["age"]].to_numpy() / 20
    return pd.DataFrame(X, columns=NAMES).join(about)


@pytest.mark.parametrize(("robust", "tolerance"), [(False, 1e-9), (True, 0.1)])
def test_a_shifted_copy_of_a_study_scores_as_that_study(rng, robust, tolerance):
    table = studies(rng)
    table.iloc[::7, 2] = np.nan
    model = qspca.SparsePCA(k=5, adjust=["study", "age"], robust=robust, missing="mean").fit(table)
    copy = table[table.study == "b"].assign(study="new")
    copy[list(NAMES)] += rng.normal(0, 50, 30)
    with pytest.warns(qspca.QspcaWarning) as caught:
        scores = model.transform(pd.concat([table, copy]), allow_new_levels=True)
    assert [each.message.note.kind for each in caught] == ["new_levels"]
    np.testing.assert_allclose(scores[:120], model.transform(table), atol=1e-9)
    np.testing.assert_allclose(scores[120:], scores[40:80], atol=tolerance)


def test_every_layout_gives_the_same_scores(rng):
    table = studies(rng)
    counts, about = rng.poisson(np.exp(table[list(NAMES)].to_numpy() / 2)).astype(float), table[["study"]]
    known = qspca.Table(counts[:80], NAMES, annotations=about[:80])
    model = qspca.SparsePCA(k=5, adjust="study", counts=True, robust=True).fit(known)
    parts = [qspca.Table(counts[i : i + 30], NAMES, annotations=about[i : i + 30]) for i in range(0, 120, 30)]
    dense, *others = (
        model.transform(X, allow_new_levels=True)
        for X in (
            qspca.Table(counts, NAMES, annotations=about),
            qspca.Table(sp.csr_array(counts), NAMES, annotations=about),
            Chunks(lambda: iter(parts), NAMES),
        )
    )
    np.testing.assert_allclose(others, [dense, dense], atol=1e-9)
    assert abs(dense[80:].mean()) < 0.05


def test_a_new_level_is_refused_unless_allowed_and_so_is_one_of_a_single_row(rng):
    table = studies(rng)
    model = qspca.SparsePCA(k=5, adjust=["study", "age"]).fit(table[:80])
    with pytest.raises(qspca.InputError, match=r"did not see.*allow_new_levels=True"):
        model.transform(table)
    with pytest.raises(qspca.InputError, match="Only one row has study 'c'"):
        model.transform(table[:81], allow_new_levels=True)
