import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from pandas.testing import assert_frame_equal

import qspca

pytestmark = pytest.mark.filterwarnings("ignore::qspca.QspcaWarning")
KEY = {name: [f"v{j}" for j in range(start, start + 6)] for name, start in {"a": 0, "b": 6, "c": 12}.items()}
SIGNS = np.array([1, 1, -1, 1, -1, 1])


def study(rng, n=120, present="abc", d=80, general=0.0):
    X = rng.standard_normal((n, d)) + general * rng.standard_normal((n, 1))
    for name in present:
        X[:, [int(each[1:]) for each in KEY[name]]] += SIGNS * rng.standard_normal((n, 1))
    return pd.DataFrame(X * np.linspace(1, 3, d) + np.arange(d)).add_prefix("v")


@pytest.fixture(scope="module")
def trained():
    table = study(np.random.default_rng(5), 200)
    model = qspca.SparseFactors(3).fit(table)
    return table, model, np.array(["abc"[np.bincount(each // 6).argmax()] for each in model.supports_])


def test_a_model_is_confirmed_in_other_units_under_a_general_factor_with_members_absent(rng, trained):
    _, model, names = trained
    other = (50 * study(rng, 80, "ab", general=1.5) - 7).drop(columns=["v0", "v1", "v70"]).iloc[:, ::-1]
    with pytest.warns(qspca.QspcaWarning, match="members are not in the table"):
        factors = qspca.confirm(model, other).factors
    assert factors.holds.tolist() == (names != "c").tolist()
    assert (factors.given_size - factors["size"]).tolist() == (2 * (names == "a")).tolist()


def test_a_group_whose_members_changed_signs_does_not_hold_for_the_model(rng, trained):
    _, model, names = trained
    other = study(rng)
    other[["v0", "v1", "v2"]] *= -1
    assert qspca.confirm(model, other).factors.holds.tolist() == (names != "a").tolist()
    assert qspca.confirm(KEY, other).factors.holds.all()


def test_random_sets_do_not_hold_however_much_the_variables_share(rng):
    X = np.exp(rng.standard_normal((40, 3)) @ rng.uniform(-0.3, 0.8, (3, 600)) + 0.5 * rng.standard_normal((40, 600)))
    factors = qspca.confirm({k: range(6 * k, 6 * k + 6) for k in range(100)}, X).factors
    assert factors.reliability.median() > 0.6
    assert 0.4 < factors.p_value.mean() < 0.65
    assert not factors.holds.any()


def test_a_scale_that_is_the_whole_table_is_tested_against_unrelated_variables(rng):
    for present, holds in {"a": True, "": False}.items():
        result = qspca.confirm({"a": KEY["a"]}, study(rng, present=present, d=6))
        assert result.factors.holds.tolist() == [holds]
        assert "too few other variables" in result.notes[-1]


def test_the_training_rows_get_no_verdict(rng, trained, tmp_path):
    table, model, _ = trained
    model.save(tmp_path / "model.json")
    saved, shuffled = qspca.load(tmp_path / "model.json"), table.sample(frac=1, random_state=0).iloc[:, ::-1]
    for same in (table, shuffled, 3 * table + 1, table.drop(columns=["v0", "v79"]), table.round(2)):
        with pytest.warns(qspca.QspcaWarning, match="There is no verdict"):
            result = qspca.confirm(saved, same, robust=False)
        assert result.factors[["p_value", "holds"]].isna().all(axis=None)
        assert result.factors.reliability.min() > 0.7
    for overlapping in (table[:150], pd.concat([table, study(rng, 50)])):
        assert "seem to share rows" in qspca.confirm(saved, overlapping).notes[0]
    assert qspca.confirm(saved, study(rng, 200)).factors.holds.all()


def test_two_standardised_tables_of_one_size_are_told_apart(rng):
    first, second = ((each - each.mean()) / each.std() for each in (study(rng), study(rng)))
    model = qspca.SparsePCA(2, k=6).fit(first)
    assert qspca.confirm(model, first).factors.holds.isna().all()
    assert qspca.confirm(model, second).factors.holds.tolist() == [True, True]


def test_conditions_differ_in_correlation_and_not_in_level_or_spread(rng, trained):
    table, model, names = trained
    cases = 2 * study(rng, 80, "ab") + 10
    result = qspca.confirm(KEY, pd.concat([study(rng, 80).assign(arm="control"), cases.assign(arm="case")]), by="arm")
    assert result.differences.differs.tolist() == [False, False, True]
    assert result.conditions["case"].factors.holds.tolist() == [True, True, False]
    signed = (cases[KEY["a"]] * SIGNS).corr().to_numpy()[np.triu_indices(6, 1)]
    assert result.differences.mean_correlation_case["a"] == pytest.approx(signed.mean())

    result = qspca.confirm(model, pd.concat([table.assign(arm=0), cases.assign(arm=1)]), by="arm")
    assert result.factors.holds.isna().all()
    assert result.conditions["0"].factors.holds.isna().all()
    assert result.conditions["1"].factors.holds.tolist() == (names != "c").tolist()
    assert "flatters" in result.notes[-1]


def test_subjects_count_once_in_a_difference(rng):
    people = rng.standard_normal((30, 240)) + np.repeat(rng.standard_normal((30, 40)), 6, axis=1)
    table = pd.DataFrame(np.repeat(people, 8, axis=0) + 0.1 * rng.standard_normal((240, 240))).add_prefix("v")
    table = table.assign(person=np.arange(240) // 8, arm=np.arange(240) // 120)
    key = {k: table.columns[6 * k : 6 * k + 6] for k in range(40)}
    assert (qspca.confirm(key, table.drop(columns="person"), by="arm").differences.p_value < 0.05).mean() > 0.25
    assert (qspca.confirm(key, table, by="arm", subject="person").differences.p_value < 0.05).mean() < 0.15


def test_subjects_count_once_in_a_verdict(rng):
    table = pd.DataFrame(np.repeat(rng.standard_normal((12, 6)), 20, axis=0)).add_prefix("v")
    assert qspca.confirm({"a": KEY["a"]}, table).factors.holds["a"]
    assert not qspca.confirm({"a": KEY["a"]}, table.assign(id=np.arange(240) // 20), subject="id").factors.holds["a"]


def test_a_condition_of_one_subject_has_no_intervals_and_no_test(rng):
    halves = np.arange(120) // 60
    result = qspca.confirm(KEY, study(rng).assign(arm=halves, id=halves), by="arm", subject="id")
    assert result.differences.differs.isna().all()
    assert result.conditions["0"].loadings.low.isna().all()
    assert "fewer than 3 subjects" in result.conditions["0"].notes[-1]


def test_members_that_only_share_their_gaps_do_not_hold(rng):
    table = study(rng, 200, "")
    table.iloc[20:, :6] = np.nan
    assert not qspca.confirm({"a": KEY["a"]}, table).factors.holds["a"]


def test_a_covariance_matrix_is_known_for_that_of_the_training_rows(trained):
    table, model, _ = trained
    assert qspca.confirm(model, qspca.CovarianceMatrix(table.cov(), 200)).factors.holds.isna().all()
    assert qspca.confirm(qspca.SparseFactors(3).fit_covariance(table.corr(), 200), table).factors.holds.isna().all()


def test_every_layout_gives_the_same(rng, tmp_path):
    import dask.dataframe as dd

    table = study(rng, d=30).round(4)
    table.to_csv(tmp_path / "study.csv", index=False)
    wanted, names = qspca.confirm(KEY, table.assign(comment="text")), tuple(table.columns)
    sparse = qspca.Table(sp.csr_array(table.to_numpy()), names)
    for X in (sparse, qspca.read_chunks(tmp_path / "study.csv"), dd.from_pandas(table, 3)):
        found = qspca.confirm(KEY, X)
        assert_frame_equal(found.loadings, wanted.loadings, atol=1e-4)
        assert_frame_equal(found.factors, wanted.factors, atol=1e-4)


def test_members_that_are_constant_or_unknown_are_counted_out(rng):
    result = qspca.confirm(KEY | {"gone": ["w1", "w2"]}, study(rng).assign(v0=1.0, v1=np.nan))
    assert result.factors["size"].tolist() == [4, 6, 6, 0]
    assert result.factors.holds.tolist() == [True, True, True, pd.NA]
    assert "'v0', 'v1'" in result.notes[0]


@pytest.mark.parametrize(
    ("groups", "options", "message"),
    [
        ({"a": ["p", "q"]}, {}, "No name in the sets"),
        (KEY, {"by": "arm"}, "neither a column nor an annotation"),
        (KEY, {"by": "v40"}, "by needs 2 to 30 conditions"),
        (KEY, {"ordinal": True, "adjust": "v40"}, "ordinal needs"),
        (KEY, {"missing": "fiml"}, "one of 'pairwise', 'ml'"),
        (KEY, {"missing": "ml", "ordinal": True}, "leave one of the two out"),
        (KEY, {"weights": "v0"}, "negative"),
        (KEY, {"fdr": 0}, "fdr must lie"),
    ],
)
def test_bad_input_is_refused_with_the_cure(rng, groups, options, message):
    with pytest.raises(qspca.InputError, match=message):
        qspca.confirm(groups, study(rng), **options)


def test_a_model_of_items_keeps_its_polychoric_correlations(rng):
    first, second = ((each > each.median()).astype(int) for each in (study(rng, 500, d=20), study(rng, 500, d=20)))
    model = qspca.SparseFactors(3, ordinal=True).fit(first)
    assert qspca.confirm(model, first).factors.holds.isna().all()
    assert qspca.confirm(model, second).loadings.loading.abs().median() == pytest.approx(np.sqrt(0.5), abs=0.05)


def test_the_manuals_example_prints_what_it_says(capsys):
    page = (Path(__file__).parents[2] / "docs" / "confirm.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL)
    exec(example, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", example)


def test_a_table_on_disk_is_judged_on_a_sample_and_measured_on_all_its_rows(rng, tmp_path, monkeypatch):
    anndata = pytest.importorskip("anndata")
    table = study(rng, 900, "ab", d=40).sub(np.arange(40) + 1).clip(lower=0)
    cells = anndata.AnnData(sp.csr_matrix(table), var=pd.DataFrame(index=table.columns))
    cells.obs["w"] = weights = 1 + np.arange(900) % 2
    cells.write_h5ad(tmp_path / "cells.h5ad")
    wanted = qspca.confirm(KEY, table.assign(w=weights), weights="w")
    for name, value in {"_table.sample.FEWEST_SAMPLE_ROWS": 600, "_table.sample._SAMPLE_CELLS": 0}.items():
        monkeypatch.setattr(f"qspca.{name}", value)
    monkeypatch.setattr("qspca._covariance.layout._CACHED_FEATURES", 10)
    with qspca.config(memory="300kB"):
        found = qspca.confirm(KEY, tmp_path / "cells.h5ad", weights="w")
    assert "sample of 600 of the 900 rows" in found.notes[-1]
    assert found.factors.holds.tolist() == [True, True, False]
    assert_frame_equal(found.loadings[:12], wanted.loadings[:12], atol=1e-3)
