import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from oracles import format_2_table
from sklearn.datasets import load_wine
from sklearn.linear_model import Lasso

import qspca
from qspca import InputError, SparsePCA
from qspca._errors import as_note

WINE = load_wine(as_frame=True).data
FITTED = ["components_", "k_", "dense_", "q_", "mean_", "scale_", "feature_names_in_"]
FITTED += ["explained_variance_", "explained_variance_ratio_"]


@pytest.fixture
def saved(tmp_path):
    SparsePCA(2, k=3).fit(WINE).save(tmp_path / "model.json")
    return tmp_path / "model.json"


@pytest.mark.parametrize("solver", ["omp", qspca.solvers.ThresholdedLasso(0.2, refit=True), qspca.solvers.FoBa()])
def test_a_model_comes_back_whole(tmp_path, solver):
    model = SparsePCA(2, k=[np.int64(3), "auto"], solver=solver, log1p=True, missing="pairwise").fit(WINE)
    model.save(tmp_path / "m")
    loaded = qspca.load(tmp_path / "m")
    assert loaded.get_params() == model.get_params()
    assert vars(loaded).keys() == vars(model).keys()
    for name in FITTED:
        assert_array_equal(getattr(loaded, name), getattr(model, name))
    assert_array_equal(loaded.transform(WINE), model.transform(WINE))


def test_factors_come_back_whole_with_their_nan_and_their_steps(tmp_path):
    without_rows = qspca.SparseFactors(2).fit_covariance(WINE.corr(), len(WINE))
    assert np.isnan(without_rows.reproducibility_).all()
    for model in (without_rows, qspca.SparseFactors(2, background=1, adjust="ash").fit(WINE)):
        model.save(tmp_path / "m")
        loaded = qspca.load(tmp_path / "m")
        assert type(loaded) is qspca.SparseFactors
        assert vars(loaded).keys() == vars(model).keys()
        assert loaded.get_params() == model.get_params()
        assert_equal(loaded.other_levels_, model.other_levels_)
        assert list(map(vars, loaded._fit_notes)) == [vars(as_note(note)) for note in model._fit_notes]
        assert loaded.network().equals(model.network())
        for name in (*FITTED, "background_", "reproducibility_", "few_rows_"):
            assert_array_equal(getattr(loaded, name), getattr(model, name), strict=True)
        assert_array_equal(loaded.transform(WINE), model.transform(WINE))


def test_an_own_solver_leaves_only_its_name(tmp_path):
    model = SparsePCA(k=3, solver=Lasso(0.1), random_state=np.random.default_rng(0)).fit(WINE)
    model.save(tmp_path / "m")
    loaded = qspca.load(tmp_path / "m")
    assert_array_equal(loaded.transform(WINE), model.transform(WINE))
    with pytest.raises(InputError, match="not saved: Lasso"):
        loaded.fit(WINE)


def test_format_1_still_opens():
    """The file is never regenerated: it is what the first release wrote."""
    model = qspca.load(Path(__file__).with_name("format-1.json"))
    assert model.solver == qspca.solvers.ThresholdedLasso(0.1)
    assert model.feature_names_in_[model.supports_[0]].tolist() == WINE.columns[[5, 6, 11]].tolist()
    assert (model.n_background_, model.robust, model.counts, model.adjust) == (0, False, False, None)
    logged = np.log1p(WINE.to_numpy())
    scores = (logged - logged.mean(axis=0)) / logged.std(axis=0) @ model.components_.T
    assert_allclose(model.transform(WINE), scores)
    assert_allclose(model.explained_variance_, np.linalg.qr(scores, mode="r").diagonal() ** 2 / 178)


def test_format_2_still_opens():
    """The file is never regenerated. It holds every step, and these are the scores that its release gave."""
    model = qspca.load(Path(__file__).with_name("format-2.json"))
    assert type(model) is qspca.SparseFactors
    assert (model.counts, model.robust, model.adjust, model.n_background_) == (True, True, ["batch", "age"], 1)
    assert model.feature_names_in_[model.supports_[0]].tolist() == ["g20", "g21", "g22", "g23"]
    assert_allclose(model.reproducibility_, [0.650912, 0.361169], atol=1e-6)
    assert_allclose(model.transform(format_2_table())[:2], [[2.005382, -0.60468], [-1.414685, 1.844545]], atol=1e-6)
    tree = model.levels()
    assert tree.level.eq(0).all()
    assert sorted(tree[tree.group == 0].variable) == ["g20", "g21", "g22", "g23"]


def test_format_3_still_opens():
    """The file is never regenerated. It holds a median of ratios, absorbed levels, a subject and a tree."""
    model, table = qspca.load(Path(__file__).with_name("format-3.json")), format_2_table()
    table = table.assign(**{f"g{j}": 20 * table[f"g{j}"] for j in range(24)})
    assert (model.counts, model.adjust, model.subject) == (True, ["batch", "age"], "donor")
    assert model.levels().groupby("group").size().tolist() == [5, 4]
    assert_allclose(model.transform(table)[:2], [[0.366971, 2.209478], [1.272984, -1.334112]], atol=1e-6)


def test_format_4_still_opens():
    """The file is never regenerated. It holds weights, a network, the shares reproduced and notes with kinds."""
    model = qspca.load(Path(__file__).with_name("format-4.json"))
    assert (model.counts, model.adjust, model.weights) == (True, ["batch", "age"], "w")
    assert_allclose(model.transform(format_2_table())[0], [-0.192573, -5.508412, 2.184537, 0.258876], atol=1e-6)
    assert (len(model.network()), *model.network().iloc[0]) == (67, "g8", "g9", 0.549381)
    shares = model.summary()[["reproduced_ratio", "cumulative_reproduced_ratio"]]
    assert_allclose(shares.iloc[-1], [0.154404, 0.581792], atol=1e-6)
    kinds = [(note.kind, note.is_serious) for note in model._fit_notes]
    assert kinds == [("like_chance", True), ("weakened_by_adjusting", False)]


@pytest.mark.parametrize(("written", "version"), [(2, 1), (2, 3), (3, 2), (3, 4), (4, 3)])
def test_a_file_whose_version_was_changed_is_refused(tmp_path, written, version):
    document = json.loads(Path(__file__).with_name(f"format-{written}.json").read_text())
    (tmp_path / "m").write_text(json.dumps(document | {"version": version}))
    with pytest.raises(InputError, match="is damaged"):
        qspca.load(tmp_path / "m")


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:200],
        lambda text: text.replace('"n_samples": 178', '"n_samples": 179'),
        lambda text: "[1, 2]",
        lambda text: "\x80\x04 pickle",
        lambda text: "",
    ],
)
def test_a_damaged_file_is_refused(saved, damage):
    saved.write_text(damage(saved.read_text()), encoding="latin-1")
    with pytest.raises(InputError, match=r"model\.json is damaged"):
        qspca.load(saved)


def test_a_newer_file_asks_for_an_upgrade(saved):
    saved.write_text(json.dumps(json.loads(saved.read_text()) | {"version": 5}))
    with pytest.raises(InputError, match=r"format version 5.*upgrade qspca"):
        qspca.load(saved)


def test_an_interrupted_save_leaves_the_earlier_file(saved, monkeypatch):
    def half_written(path, text, **_):
        path.write_bytes(text[:10].encode())
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(Path, "write_text", half_written)
    with pytest.raises(KeyboardInterrupt):
        SparsePCA(k=5).fit(WINE).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
