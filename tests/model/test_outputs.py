"""What a fitted model gives besides its scores: the summary, the correlations and the network."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import qspca
from qspca._errors import Note
from qspca._report.rows import score_and_correlate

SIZES = [6, 5, 4]


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 30)) + 0.5 * rng.standard_normal((200, 1))
    X[:, :15] += 1.5 * np.repeat(rng.standard_normal((200, 3)), SIZES, axis=1)
    X[:, 0] *= -1
    return pd.DataFrame(X, columns=[f"{group}{j}" for j, group in enumerate(np.repeat(list("abcz"), [*SIZES, 15]))])


@pytest.fixture(scope="module")
def model(table):
    return qspca.SparseFactors(3, k=SIZES, robust=False, background=0).fit(table)


@pytest.mark.parametrize("background", [0, 1])
def test_the_summarys_shares_are_those_of_regressions_on_the_scores(table, tmp_path, background):
    qspca.SparseFactors(2, robust=False, background=background).fit(table).save(tmp_path / "m")
    model, Z = qspca.load(tmp_path / "m"), ((table - table.mean()) / table.std()).to_numpy()
    broad, scores, summary = Z @ model.background_.T, model.transform(table), model.summary()

    def share(*columns):
        regressors = np.column_stack(columns)
        return np.sum((regressors @ np.linalg.lstsq(regressors, Z)[0]) ** 2) / np.sum(Z**2)

    assert_allclose(summary.reproduced_ratio, [share(score) for score in scores.T])
    assert_allclose(summary.cumulative_reproduced_ratio, [share(broad, scores[:, :i]) for i in (1, 2)])
    assert_allclose(summary[["variance_ratio", "size"]].T, [model.explained_variance_ratio_, model.k_])


def test_the_summary_names_the_leading_variables_and_the_flags(model, monkeypatch):
    monkeypatch.setattr(model, "few_rows_", np.array([False, True, False]))
    monkeypatch.setattr(model, "_fit_notes", (Note("only_in", "So.", flags=[(1, "only in 'x'")]),))
    summary, loadings = model.summary(), model.loadings().iloc[:, 0]
    strongest = loadings.abs().nlargest(5).index
    assert summary.leading[0].split(", ") == ["-a0" if name == "a0" else name for name in strongest]
    assert summary["flags"].tolist() == ["", "few rows, only in 'x'", ""]


def pearson(cells, scores):
    return [[pd.Series(column).corr(pd.Series(score)) for score in scores.T] for column in np.asarray(cells).T]


@pytest.mark.parametrize("estimator", [qspca.SparseFactors, qspca.SparsePCA])
def test_correlations_of_new_rows_are_pearsons_in_every_layout(table, tmp_path, estimator):
    model, new = estimator(2, k=4, robust=False, background=1).fit(table[:120]), table[120:] * np.linspace(0.7, 1.3, 30)
    wanted = pearson(new, model.transform(new))
    new.to_csv(tmp_path / "new.csv", index=False)
    stream = qspca.read_chunks(tmp_path / "new.csv", chunk_rows=30)
    sparse = qspca.Table(sp.csr_array(new.to_numpy()), tuple(new))
    for X in (new, new.iloc[:, ::-1].assign(other="text"), sparse, stream, qspca.CovarianceMatrix(new.cov(), 80)):
        assert_allclose(found := model.correlations(X), wanted, atol=1e-10)
    assert (list(found.index), list(found)) == (list(table), list(model.get_feature_names_out()))
    assert model.summary()["size"].tolist() == [4, 4]
    with pytest.raises(qspca.InputError, match="missing column 'z29'"):
        model.correlations(new.drop(columns="z29"))


@pytest.mark.filterwarnings("ignore::qspca.QspcaWarning")
def test_correlations_count_weights_skip_gaps_and_leave_a_constant_out(table):
    X = table.mask(np.eye(200, 30, dtype=bool)).assign(z29=1.0, w=np.arange(200) % 3)
    model = qspca.SparseFactors(3, robust=False, missing="pairwise", weights="w").fit(X)
    repeated = X.loc[X.index.repeat(X.w)].drop(columns="w")
    found = model.correlations(X)
    assert_allclose(found[:-1], pearson(repeated.iloc[:, :-1], model.transform(repeated)), atol=1e-10)
    assert found.loc["z29"].isna().all()


def test_a_stream_gives_scores_names_labels_and_correlations_in_one_pass(model, table, tmp_path):
    table.rename(index="s{}".format).assign(arm=["x", "y"] * 100).to_csv(tmp_path / "table.csv")
    stream, started = qspca.read_chunks(tmp_path / "table.csv", chunk_rows=64, labels="arm"), []
    rows, correlations = score_and_correlate(model, replace(stream, tables=lambda: started.append(1) or iter(stream)))
    assert len(started) == 1
    assert (rows.names[-1], rows.labels.arm.tolist()) == ("s199", ["x", "y"] * 100)
    assert_allclose(correlations, pearson(table, rows.scores), atol=1e-10)


def test_the_network_joins_each_pair_once_with_the_sign_of_its_correlation(model, table):
    edges = model.network()
    assert len({frozenset(pair) for pair in zip(edges.source, edges.target, strict=True)}) == len(edges)
    assert edges.weight.abs().is_monotonic_decreasing
    strong = edges[(edges.weight.abs() > 0.1) & (edges.source.str[0] != "z")]
    assert set(strong.source) | set(strong.target) >= set(table.columns[:15])
    within = strong[strong.source.str[0] == strong.target.str[0]]
    assert len(within) > 0.8 * len(strong)
    assert (within.weight < 0).equals(within.source == "a0")


@pytest.mark.parametrize("name", ["format-2.json", "format-3.json"])
def test_an_older_model_says_that_it_has_no_network_even_when_saved_again(tmp_path, name):
    qspca.load(Path(__file__).with_name(name)).save(tmp_path / "m")
    model = qspca.load(tmp_path / "m")
    with pytest.raises(qspca.InputError, match=r"no network.*fit it again"):
        model.network()
    assert model.summary()["size"].tolist() == model.k_.tolist()
    assert model.summary().reproduced_ratio.isna().all()


def test_a_fit_of_noise_has_an_empty_summary(rng):
    with pytest.warns(qspca.QspcaWarning, match="No factor"):
        model = qspca.SparseFactors().fit(rng.standard_normal((50, 4)))
    assert model.summary().shape == (0, 7)
    assert list(model.network()) == ["source", "target", "weight"]
