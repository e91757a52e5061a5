"""Which groups hold, and which are one factor, in the situations that questionnaires bring."""

import numpy as np
import pandas as pd
import pytest

import qspca

pytestmark = pytest.mark.filterwarnings("ignore::qspca.QspcaWarning")


def scales(rng, sizes, loadings=0.7, correlation=0.3, n=500):
    factors = rng.multivariate_normal(np.zeros(len(sizes)), correlation + (1 - correlation) * np.eye(len(sizes)), n)
    noise = np.sqrt(1 - np.square(loadings)) * rng.standard_normal((n, sum(sizes)))
    return pd.DataFrame(loadings * np.repeat(factors, sizes, axis=1) + noise).add_prefix("x")


def confirmed(table, *groups, **options):
    return qspca.confirm({f"g{k}": [f"x{j}" for j in each] for k, each in enumerate(groups)}, table, **options)


def kinds(result):
    return {note.kind for note in result.notes}


@pytest.mark.parametrize(
    "derive",
    [
        lambda X: pd.concat([X.iloc[:, :4].sum(axis=1, skipna=False), X.iloc[:, 4:].mean(axis=1).round(1)], axis=1),
        lambda X: -X,
        lambda X: (X > 0).mask(X.isna()).astype(float),
    ],
    ids=["totals", "reversed", "halved"],
)
def test_totals_and_copies_of_the_members_change_nothing(rng, derive):
    table = scales(rng, [4, 4]).round()
    table = table.mask(rng.random(table.shape) < 0.05)
    result = confirmed(table.join(derive(table).add_prefix("from_")), range(4), range(4, 8))
    assert result.factors.holds.all()
    without = confirmed(table, range(4), range(4, 8)).factors.p_value
    assert np.log(result.factors.p_value).tolist() == pytest.approx(np.log(without).tolist(), rel=0.01)
    assert "derived_columns" in kinds(result)


@pytest.mark.parametrize(
    ("sizes", "groups"),
    [([4, 4], [range(3), range(4, 8)]), ([8, 8], [range(4)]), ([3, 12], [range(3)]), ([12], [range(8)])],
)
def test_items_that_the_key_leaves_out_do_not_fail_a_scale(rng, sizes, groups):
    assert confirmed(scales(rng, sizes), *groups).factors.holds.all()


def test_a_weak_scale_holds_beside_strong_ones(rng):
    table = scales(rng, [5, 5, 5], np.repeat([0.8, 0.8, 0.5], 5), correlation=0.65, n=1000)
    assert confirmed(table, range(10, 15)).factors.holds.all()


@pytest.mark.parametrize(("sizes", "members"), [([4, 4], [0, 1, 4]), ([5] * 5, [0, 1, 5, 6]), ([4] * 3, [0, 4, 8])])
def test_a_set_that_is_drawn_across_scales_does_not_hold(rng, sizes, members):
    assert not confirmed(scales(rng, sizes, n=1000), members).factors.holds.any()


def test_even_the_best_items_of_the_tables_one_factor_are_no_group(rng):
    answers = scales(rng, [20], np.linspace(0.8, 0.6, 20), n=1000).apply(np.digitize, bins=[-1, 0, 1])
    assert not confirmed(answers.astype(pd.CategoricalDtype(range(4), ordered=True)), range(4)).factors.holds.any()


def test_two_scales_keyed_as_one_are_not_one_factor(rng):
    with pytest.warns(qspca.QspcaWarning, match="'g0' measure more than one thing"):
        result = confirmed(scales(rng, [4, 4, 5, 3], correlation=0.4), range(8), range(8, 13), range(13, 16))
    assert result.factors.one_factor.tolist() == [False, True, pd.NA]


def test_a_minor_factor_is_a_misfit_and_no_second_factor_however_many_the_rows(rng):
    table = scales(rng, [8], n=20_000)
    table[["x0", "x1"]] += 0.4 * rng.standard_normal((20_000, 1))
    result = confirmed(table, range(8))
    assert result.factors.one_factor.all()
    assert result.fit["p_value"] < 1e-9
    assert [note[:25] for note in result.notes if note.kind == "misfit"][:1] == ["'x0' and 'x1' agree more "]


def test_noise_is_no_second_factor_and_no_first(rng):
    table = scales(rng, [12] * 20, loadings=np.repeat([0.7, 0], 120), correlation=0, n=40)
    one_factor = confirmed(table, *np.split(np.arange(240), 20)).factors.one_factor
    assert one_factor[:10].tolist() == [True] * 10
    assert one_factor[10:].isna().sum() >= 9


def test_a_key_whose_signs_were_applied_already_is_told_so(rng):
    with pytest.warns(qspca.QspcaWarning, match="'x1' is opposed to its sign in the key"):
        qspca.confirm({"a": ["x0", "-x1", "x2", "x3"]}, scales(rng, [4, 4]))


def test_gaps_that_depend_on_answers_are_noted_and_maximum_likelihood_mends_them(rng):
    table, groups = scales(rng, [4, 4], correlation=0.5, n=3000), (range(4), range(4, 8))
    assert "dependent_gaps" not in kinds(confirmed(table[:500].mask(rng.random((500, 8)) < 0.2), *groups))
    table.iloc[table.iloc[:, :4].mean(axis=1) > 0.3, 4:] = np.nan
    pairwise, full = (confirmed(table, *groups, missing=missing) for missing in ("pairwise", "ml"))
    assert ("dependent_gaps" in kinds(pairwise), "dependent_gaps" in kinds(full)) == (True, False)
    assert pairwise.correlations.iloc[0, 1] < 0.4
    assert full.correlations_low.iloc[0, 1] < 0.5 < full.correlations_high.iloc[0, 1]


def test_members_that_no_row_has_together_keep_their_loadings_by_maximum_likelihood(rng):
    table = scales(rng, [5], n=1000)
    table.iloc[:500, 0] = table.iloc[500:, 1] = np.nan
    result = confirmed(table, range(5), missing="ml")
    assert result.loadings.loading.to_numpy() == pytest.approx(0.7, abs=0.07)
    assert result.fit == {}


def test_what_the_model_cannot_take_is_left_out_with_a_warning(rng, monkeypatch):
    table = scales(rng, [3])
    with pytest.warns(qspca.QspcaWarning, match="correlated errors are left out.*not identified"):
        assert qspca.confirm("a =~ x0 + x1 + x2\nx0 ~~ x1", table).correlated_errors.empty
    monkeypatch.setattr("qspca._factor_model.fitting.MOST_WITH_GAPS", 5)
    with pytest.warns(qspca.QspcaWarning, match="handled pairwise and not by maximum likelihood"):
        confirmed(table.mask(table > 2), range(3), missing="ml")


def test_a_shifted_trait_is_a_difference_in_means_only_if_skewed_items_are_taken_as_ordinal(rng):
    arm = np.arange(4000) // 2000
    table = scales(rng, [4], n=4000).add(0.7 * arm, axis=0).apply(np.digitize, bins=[1, 1.6, 2.2]).assign(arm=arm)
    as_numbers, as_items = (confirmed(table, range(4), by="arm", ordinal=ordinal) for ordinal in (False, True))
    assert (as_numbers.differences.differs.all(), as_items.differences.differs.all()) == (True, False)
    assert "shifted_items" in kinds(as_numbers)
    assert as_items.invariance.p_value.min() > 0.01
    assert as_items.means.low[1] < 1 < as_items.means.high[1]


def test_the_member_that_breaks_invariance_is_named_and_paired_rows_sharpen_the_means(rng):
    before = scales(rng, [5], n=200).assign(id=range(200), time=0)
    after = before + np.c_[0.2 + 0.3 * rng.standard_normal((200, 5)), np.zeros(200), np.ones(200)]
    table = pd.concat([before, after])
    paired = confirmed(table, range(5), by="time", subject="id").means
    apart = confirmed(table.drop(columns="id"), range(5), by="time").means
    assert (paired.high - paired.low)[1] < 0.4 * (apart.high - apart.low)[1]
    with pytest.warns(qspca.QspcaWarning, match="no scalar invariance.*most of all for 'x3',"):
        confirmed(table.assign(x3=table.x3 + table.time).drop(columns="id"), range(5), by="time")


def test_the_syntax_suits_r_and_reads_back(rng):
    table = scales(rng, [3, 3]).set_axis(["my item", "2nd", "if", "mood", "b-1", "b.1"], axis=1)
    result = qspca.confirm({"mood": ["my item", "-2nd", "if"], "two": ["mood", "b.1"]}, table.drop(columns="b-1"))
    assert result.lavaan == "mood.1 =~ my.item + start(-1)*X2nd + if.\ntwo =~ mood + b.1"
    assert qspca.confirm(result.lavaan, table.drop(columns="b-1")).fit == pytest.approx(result.fit)


def test_a_result_shows_itself_in_a_notebook_and_at_a_prompt(rng):
    table = scales(rng, [4, 4], n=120).rename(columns={"x0": "<b>$"}).assign(arm=np.arange(120) % 2)
    result = qspca.confirm({"<i>": table.columns[:4], "b": table.columns[4:8]}, table, by="arm")
    page, text = result._repr_html_(), repr(result)
    assert "&lt;i&gt;" in page
    assert "&lt;b&gt;<span>$</span>" in page
    for words in (f"CFI {result.fit['cfi']:.3f}", f"{result.factors.alpha.iloc[1]:.2f}", "configural"):
        assert words in page
        assert words in text


def test_a_poor_fit_is_warned_of(rng):
    with pytest.warns(qspca.QspcaWarning, match=r"fits poorly \(CFI 0.[4-7].*misfit shows where"):
        confirmed(scales(rng, [4, 4]), [0, 1, 4, 5], [2, 3, 6, 7])


def test_the_long_stages_show_their_progress(rng, monkeypatch):
    labels = set()
    monkeypatch.setattr("qspca._runtime.progress._with_bar", lambda items, label, _: labels.add(label) or items)
    table, groups = scales(rng, [3] * 6, n=20), np.split(np.arange(18), 6)
    confirmed(table, *groups)
    assert not labels
    confirmed(table.round(), *groups, ordinal=True, progress=True)
    assert labels >= {"Polychoric correlations", "Fitting the groups", "Intervals", "Random sets 1 to 50"}
