import numpy as np
import pandas as pd
import pytest
from planting import blocks, groups_of, planted, quietly

import qspca
from qspca import SparseFactors

FACETS, TRAITS = blocks(*[5] * 9), blocks(*[15] * 3)


@pytest.fixture(scope="module")
def inventory():
    """Three facets under each of three traits, which share a general factor."""
    X = planted(np.random.default_rng(0), 1500, 45, [*FACETS, *TRAITS, list(range(45))])
    return pd.DataFrame(X).add_prefix("q")


def members_at(tree, level):
    groups = tree[tree.level == level].groupby("group").variable
    return [sorted(int(name[1:]) for name in names) for _, names in groups]


def test_facets_lie_under_traits_under_what_all_share(inventory):
    model = SparseFactors().fit(inventory)
    tree = model.levels()
    assert list(tree.columns) == ["level", "group", "parent", "variable"]
    assert [sorted(members_at(tree, level)) for level in range(3)] == [blocks(45), TRAITS, FACETS]
    assert members_at(tree, 2) == [support.tolist() for support in model.supports_]
    assert tree.parent.isna().equals(tree.level == 0)
    known = set(zip(tree.level, tree.group, tree.variable, strict=True))
    assert all((row.level - 1, row.parent, row.variable) in known for row in tree[tree.level > 0].itertuples())


def test_asking_for_another_levels_number_gives_that_level(inventory):
    model = SparseFactors().fit(inventory)
    assert [count for count, _ in model.other_levels_] == [1, 3]
    for level, (count, reproducibility) in enumerate(model.other_levels_):
        other = SparseFactors(count).fit(inventory)
        assert [support.tolist() for support in other.supports_] == members_at(model.levels(), level)
        assert other.reproducibility_.mean() == pytest.approx(reproducibility)
        assert other.levels().equals(model.levels())


def test_any_other_number_becomes_a_level_of_its_own(inventory):
    model = quietly(SparseFactors(6), inventory)
    assert model.levels().groupby("level").group.nunique().tolist() == [1, 3, 6, 9]
    assert sorted(members_at(model.levels(), 2)) == groups_of(model)


def test_finer_levels_of_a_real_table_lie_each_within_the_one_before(shared_data):
    lipids = pd.read_csv(shared_data / "known_groups" / "liver_lipids.csv.gz")
    model = quietly(SparseFactors(missing="pairwise"), lipids)
    assert sum(count > model.n_components_ for count, _ in model.other_levels_) == 2
    tree = model.levels()
    known = set(zip(tree.level, tree.group, tree.variable, strict=True))
    assert all((row.level - 1, row.parent, row.variable) in known for row in tree[tree.level > 0].itertuples())


def test_the_tree_is_saved(inventory, tmp_path):
    model = SparseFactors().fit(inventory)
    model.save(tmp_path / "model.json")
    assert qspca.load(tmp_path / "model.json").levels().equals(model.levels())


def test_noise_has_an_empty_tree(rng):
    tree = quietly(SparseFactors(), rng.standard_normal((50, 20))).levels()
    assert tree.empty
    assert list(tree.columns) == ["level", "group", "parent", "variable"]


def test_a_group_inside_a_larger_one_keeps_part_of_its_reproducibility(rng):
    model = SparseFactors(k=10).fit(planted(rng, 200, 80, blocks(20)))
    assert 0.2 < model.reproducibility_[0] < 0.8
