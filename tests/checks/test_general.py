"""Groups that only follow their rows' level or live in one study, and columns of another kind."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_wine

import qspca
from qspca._checks import notes_after_fit, notes_on_table
from qspca._pipeline import prepare
from qspca._preprocessing import Preprocessing
from qspca._runtime.runner import Runner
from qspca._table import Chunks


def notes(kind, X, *groups, **options):
    """On these groups, as if a fit had found them."""
    with Runner(1) as runner, warnings.catch_warnings(action="ignore"):
        prepared = prepare(X, Preprocessing(**options), runner, store=False)
        components = np.zeros((len(groups), prepared.data.n_features))
        for row, members in zip(components, groups, strict=True):
            row[members] = len(members) ** -0.5
        found = notes_after_fit(prepared, components, components[:0], runner)
        return [note for note in (*prepared.notes, *found) if note.kind == kind]


def frame(X, **columns):
    return pd.DataFrame(X).add_prefix("v").assign(**columns)


def two_groups(rng, n=100, d=40):
    X = rng.normal(0, 0.4, (n, d))
    X[:, :10] += np.repeat(rng.normal(0, 0.7, (n, 2)), 5, axis=1)
    return X


def ratings(rng, n=80, d=10, general=0.0):
    latent = np.repeat(rng.standard_normal((n, 2)), d // 2, axis=1) + general * rng.standard_normal((n, 1))
    return 1 + np.digitize(latent + rng.standard_normal((n, d)), [-1.5, -0.5, 0.5, 1.5])


def taxa(rng, unevenness=0.8):
    """Sorted by abundance, as tools write them."""
    shares = np.exp(rng.standard_normal((60, 40)) + np.sort(rng.normal(0, 1.5, 40))[::-1])
    depths = np.ceil(rng.lognormal(8.5, unevenness, 60)).astype(int)
    return rng.multinomial(depths, shares / shares.sum(axis=1, keepdims=True))


@pytest.mark.parametrize("members", [range(10, 40), range(10, 20)], ids=["all the rest", "some of them"])
@pytest.mark.parametrize(("scale", "cure"), [(np.exp, "--counts"), (np.asarray, "--background 1")])
def test_a_group_that_only_follows_the_level_is_named_and_a_real_one_is_not(rng, members, scale, cure):
    X = scale(two_groups(rng) + rng.normal(8, 1, 40) + rng.normal(0, 0.6, (100, 1)))
    (note,) = notes("row_level", X, range(5), members)
    assert note.startswith("Group 2 only follows")
    assert cure in note.cure
    assert ("--counts" in note) == (scale is np.exp)
    assert (note.is_serious, note.flags) == (True, ((1, "follows the rows' level"),))


def test_large_and_correlated_groups_are_no_level(rng):
    large = 20 + rng.standard_normal((200, 40)) + np.repeat(rng.standard_normal((200, 2)), [30, 10], axis=1)
    assert not notes("row_level", large, range(30))
    market = rng.standard_normal((1000, 1)) + np.repeat(rng.normal(0, 0.35, (1000, 10)), 12, axis=1)
    assert not notes("row_level", market + rng.standard_normal((1000, 120)), range(12))
    assert not notes("row_level", ratings(rng, 300, 20, general=3), range(20))


def test_with_counts_a_group_that_the_totals_still_make_is_named(rng):
    depth = rng.lognormal(0, 0.8, (200, 1))
    means = 50 * np.exp(two_groups(rng, 200)) * depth
    means[:, 30:] /= depth  # contaminants give the same reads at any depth
    (note,) = notes("row_level", rng.poisson(means), range(5), range(30, 40), counts=True)
    assert note.startswith("Group 2 only follows the rows' totals")


def age(rng, n=60):
    return rng.integers(18, 80, n)


WITH_ANOTHER_KIND = {
    "among answers": lambda rng: frame(ratings(rng, 60), age=age(rng)),
    "among genotypes": lambda rng: frame(rng.binomial(2, 0.3, (60, 30)), age=age(rng)),
    "among taxa": lambda rng: frame(taxa(rng), age=age(rng), sex=rng.integers(2, size=60)),
    "among rarefied taxa": lambda rng: frame(taxa(rng, 0), age=rng.integers(30, 70, 60)),
    "before logarithms": lambda rng: frame(two_groups(rng, 60) + 8, age=age(rng)).iloc[:, ::-1],
    "in other units": lambda rng: frame(two_groups(rng, 60), age=age(rng) + rng.random(60)),
}
OF_ONE_KIND = {
    "taxa": taxa,
    "rarefied taxa": lambda rng: taxa(rng, 0),
    "rare counts": lambda rng: rng.poisson(rng.lognormal(-3, 2, 100), (50, 100)),
    "two scales and ticks": lambda rng: np.c_[ratings(rng), rng.integers(10, size=(80, 2)), rng.random((80, 3)) < 0.5],
    "a code for a missing answer": lambda rng: np.where(rng.random((80, 10)) < [0.1] + [0] * 9, 99, ratings(rng)),
    "measurements in many units": lambda rng: rng.normal(5, 1, (60, 30)) * rng.lognormal(0, 3, 30),
}


@pytest.mark.parametrize("name", WITH_ANOTHER_KIND)
def test_a_column_of_another_kind_is_named_with_its_cure(rng, name):
    found = notes_on_table(WITH_ANOTHER_KIND[name](rng), Preprocessing())
    (note,) = [note for note in found if note.kind == "other_columns"]
    assert "--drop age" in note.cure
    assert "--drop v" not in note.cure


@pytest.mark.parametrize("name", OF_ONE_KIND)
def test_a_table_of_one_kind_gets_no_such_note(name):
    tables = (OF_ONE_KIND[name](np.random.default_rng(seed)) for seed in range(10))
    assert not any(note.kind == "other_columns" for X in tables for note in notes_on_table(X, Preprocessing()))


def test_page_times_may_outnumber_the_items_and_are_serious_once_they_are_members(rng):
    X = frame(ratings(rng), **{f"time{i}": rng.lognormal(3, 1, 80).round() for i in range(12)})
    (idle,), (note,) = notes("other_columns", X, range(5)), notes("other_columns", X, range(5), range(10, 22))
    assert "all 12 columns" in note.cure
    assert (idle.is_serious, note.is_serious, note.flags) == (False, True, ((1, "other kind of column"),))


def test_a_group_of_one_study_is_named_in_every_layout_and_a_shared_one_is_not(rng):
    study = np.repeat([*"abcd"], 30)
    X = two_groups(rng, 120) + np.repeat(rng.normal(0, 2, (4, 40)), 30, axis=0)
    X[study == "c", 20:28] += rng.standard_normal((30, 1))
    names, about = tuple(f"v{j}" for j in range(40)), pd.DataFrame({"study": study})
    parts = [qspca.Table(X[i : i + 40], names, annotations=about[i : i + 40]) for i in (0, 40, 80)]
    tables = [qspca.Table(each, names, annotations=about) for each in (X, sp.csr_array(X))]
    for table in (*tables, Chunks(lambda: iter(parts), names)):
        (note,) = notes("only_in", table, range(5), range(20, 28), adjust="study")
        assert "group 2 only in 'c'" in note
        assert note.flags == ((1, "only in 'c'"),)


def test_a_few_rows_that_fall_into_one_level_are_not_that_levels_group(rng):
    X = two_groups(rng, 120)
    X[:2, 20:28] += 5
    assert not notes("only_in", frame(X, study=np.repeat([*"abc"], 40)), range(20, 28), adjust="study")


def test_a_table_sorted_by_class_has_independent_rows():
    assert not notes("dependent_rows", load_wine().data)


def test_totals_that_are_round_by_chance_are_no_shares(rng):
    income = np.where(rng.random(120) < 0.1, rng.normal(50_000, 9000, 120), np.nan)
    assert not notes("fixed_totals", frame(rng.normal(125, 10, (120, 8)), income=income), missing="mean")


def test_a_long_stream_is_read_no_further_than_its_first_rows(rng):
    X, names, read = rng.standard_normal((500, 20)), tuple(f"v{j}" for j in range(20)), []

    def tables():
        for i in range(100):
            read.append(i)
            yield qspca.Table(X, names)

    notes_on_table(Chunks(tables, names), Preprocessing())
    assert max(read) == 3
