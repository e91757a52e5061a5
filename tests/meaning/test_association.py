import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qspca
from qspca._meaning import associate
from qspca._meaning.association import as_label, is_categorical


def test_classes_agree_with_analysis_of_variance(rng):
    kind = rng.choice(["a", "b", "c", ""], 200)
    scores = rng.standard_normal((200, 2)) - np.outer(kind == "b", [3, 0])
    found = associate(scores, pd.DataFrame({"kind": kind}))
    score, kind = scores[kind != "", 0], kind[kind != ""]
    within = sum(np.var(score[kind == level]) * np.sum(kind == level) for level in "abc") / (len(score) - 3)
    ranks = stats.rankdata(score)
    assert found.r_squared[0] == pytest.approx(1 - within / np.var(score, ddof=1))
    assert found.p_value[0] == pytest.approx(
        stats.f_oneway(*(ranks[kind == level] for level in "abc")).pvalue, rel=1e-6, abs=0
    )
    assert (found.level[0], found.n_samples[0]) == ("b", len(score))
    assert found.correlation[0] == pytest.approx(np.corrcoef(score, kind == "b")[0, 1])
    assert found.follows.tolist() == [True, False]


def test_amounts_agree_with_correlation_and_the_strongest_label_comes_first(rng):
    age, treated = rng.uniform(20, 80, 100), rng.random(100) < 0.5
    score = rng.standard_normal(100) - age / 10 - treated
    found = associate(score[:, None], pd.DataFrame({"treated": treated, "age": age.astype(str)}))
    assert found[["label", "kind", "level"]].to_numpy().tolist() == [
        ["age", "numeric", ""],
        ["treated", "categorical", "False"],
    ]
    assert found.correlation[0] == pytest.approx(stats.pearsonr(score, age).statistic)
    assert found.p_value[0] == pytest.approx(stats.spearmanr(score, age).pvalue, rel=1e-6, abs=0)


def test_skewed_noise_follows_no_label_however_many_levels(rng):
    scores = rng.lognormal(sigma=2, size=(120, 1000))
    found = associate(
        scores, pd.DataFrame({"pair": [f"p{row // 2}" for row in range(120)], "dose": rng.lognormal(size=120)})
    )
    assert 0.035 < (found.p_value < 0.05).mean() < 0.065
    assert not found.follows.any()


def test_a_significant_trifle_is_not_following(rng):
    side = rng.random(20_000) < 0.5
    found = associate((rng.standard_normal(20_000) + 0.2 * side)[:, None], pd.DataFrame({"side": side}))
    assert found.adjusted_p_value[0] < 1e-10
    assert not found.follows[0]


@pytest.mark.parametrize(
    ("label", "reason"), [(list("aaaa"), "fewer than two"), (list("abcd"), "different in every row")]
)
def test_a_label_that_cannot_be_tested_gets_a_warning(rng, label, reason):
    with pytest.warns(qspca.QspcaWarning, match=reason):
        assert associate(rng.standard_normal((4, 2)), pd.DataFrame({"x": label})).empty


def test_codes_are_classes_and_amounts_are_numbers():
    assert as_label(pd.Series([1, 2, np.nan])).cat.categories.tolist() == ["1", "2"]
    assert is_categorical(as_label(pd.Series(range(30), dtype="category")))
    assert as_label(pd.Series([*map(str, range(30)), "NA"])).sum() == 435
    assert as_label(pd.Series([0.5, 1.5])).tolist() == [0.5, 1.5]
    assert as_label(pd.Series(pd.to_datetime(["2020-01-01", "2020-01-11"]))).tolist() == [0, 10]
