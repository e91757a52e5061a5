"""Dependent rows get a warning with its cure, and independent rows get none."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import qspca
from qspca._pipeline import prepare
from qspca._preprocessing import Preprocessing
from qspca._runtime.runner import Runner
from qspca._table import Chunks

pytestmark = pytest.mark.filterwarnings("ignore::qspca.QspcaWarning")


def notes(X, **options):
    with Runner(1) as runner:
        return " ".join(prepare(X, Preprocessing(**options), runner).row_notes)


def copies(rng, subjects, each, d, noise):
    return np.repeat(rng.standard_normal((subjects, d)), each, axis=0) + rng.normal(0, noise, (subjects * each, d))


def factors(rng, n, d, count, noise):
    return rng.standard_normal((n, count)) @ rng.standard_normal((count, d)) + rng.normal(0, noise, (n, d))


def answers(rng, n, d):
    return np.digitize(rng.standard_normal((n, 1)) + rng.standard_normal((n, d)), [-1.5, -0.5, 0.5, 1.5])


def in_order(X):
    return X[np.lexsort(X.T[::-1])]


INDEPENDENT = {
    "few rows": lambda rng: rng.standard_normal((12, 300)),
    "strong factors": lambda rng: factors(rng, 100, 50, 3, 0.05),
    "sorted along a factor": lambda rng: in_order(factors(rng, 200, 50, 1, 0.05)),
    "treated and control": lambda rng: copies(rng, 2, 6, 300, 0.3),
    "four conditions": lambda rng: copies(rng, 4, 3, 300, 0.3),
    "cell types in order": lambda rng: copies(rng, 8, 25, 100, 0.3),
    "short questionnaire": lambda rng: answers(rng, 500, 4),
    "sorted questionnaire": lambda rng: in_order(answers(rng, 500, 5)),
    "rare counts": lambda rng: rng.poisson(0.05, (300, 30)),
    "skewed": lambda rng: rng.lognormal(0, 2, (60, 100)),
    "two frames joined": lambda rng: pd.concat([pd.DataFrame(factors(rng, 40, 9, 1, 1)) for _ in "ab"]),
}
DEPENDENT = {
    "shuffled replicates": (lambda rng: rng.permutation(copies(rng, 8, 3, 300, 0.3)), "near copies"),
    "visits": (lambda rng: copies(rng, 40, 5, 200, 1), "--subject"),
    "visits with few variables": (lambda rng: copies(rng, 40, 5, 20, 1), "--subject"),
    "a questionnaire twice": (lambda rng: np.tile(answers(rng, 100, 25), (2, 1)), "near copies"),
    "random walks": (lambda rng: rng.standard_normal((200, 40)).cumsum(axis=0), "series in levels"),
    "short random walks": (lambda rng: rng.standard_normal((30, 40)).cumsum(axis=0), "differences"),
    "prices in one market": (lambda rng: np.exp(0.02 * factors(rng, 250, 24, 1, 1).cumsum(axis=0)), "differences"),
}


@pytest.mark.parametrize("kind", INDEPENDENT)
def test_independent_rows_get_no_note(kind):
    assert not any(notes(INDEPENDENT[kind](np.random.default_rng(seed))) for seed in range(5))


@pytest.mark.parametrize("kind", DEPENDENT)
def test_dependent_rows_get_a_note_with_the_cure(kind):
    draw, words = DEPENDENT[kind]
    for seed in range(3):
        said = notes(draw(np.random.default_rng(seed)))
        assert "not independent" in said
        assert words in said


def test_every_layout_gets_the_same_note():
    import dask.array as da

    X, names = copies(np.random.default_rng(0), 20, 3, 40, 0.2), tuple(f"x{j}" for j in range(40))
    stream = Chunks(lambda: (qspca.Table(part, names) for part in np.array_split(X, 4)), names)
    assert notes(X) == notes(sp.csr_array(X)) == notes(stream) == notes(da.from_array(X, (25, -1))) != ""
    with pytest.warns(qspca.QspcaWarning, match="not independent"):
        qspca.SparsePCA(k=2).partial_fit(X)


def test_a_repeated_identifier_is_named_wherever_it_stands():
    X = pd.DataFrame(copies(np.random.default_rng(0), 20, 3, 5, 0.7)).add_prefix("v")
    ids = np.repeat(np.arange(20), 3)
    table = qspca.Table(
        X.to_numpy(), tuple(X), annotations=pd.DataFrame({"Patient ID": ids.astype(str), "ward": ids // 10})
    )
    assert "(--subject 'Patient ID')" in notes(table)
    assert "--subject donor" in notes(X.assign(donor=ids))
    assert "only 20 different names" in notes(X.set_index(ids))
    assert notes(table, subject="Patient ID") == notes(table, adjust="Patient ID") == ""


def test_series_within_subjects_are_still_noticed():
    walks = np.random.default_rng(0).standard_normal((4, 100, 20)).cumsum(axis=1).reshape(400, 20)
    assert "differences" in notes(pd.DataFrame(walks).assign(site=np.repeat([*"abcd"], 100)), subject="site")


@pytest.mark.parametrize("run", [qspca.SparseFactors(1).fit, qspca.SparsePCA(k=3).fit, qspca.detect])
def test_fits_and_tests_warn(run):
    with pytest.warns(qspca.QspcaWarning, match="not independent.*differences"):
        run(np.random.default_rng(0).standard_normal((100, 10)).cumsum(axis=0))


def test_the_example_in_the_docs_does_what_it_says():
    page = (Path(__file__).parents[2] / "docs/dependent-rows.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python")[1].split("```")[0], names)
    assert names["wrong"].reject
    assert not names["right"].reject
