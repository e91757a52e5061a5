"""Missing codes beside a scale, and survey weights."""

import numpy as np
import pandas as pd
import pytest

import qspca


def answers(rng, n_rows=300, cuts=(-1.3, -0.5, 0.5, 1.3), loading=0.7):
    """Three scales of five items, from 1 upwards."""
    latent = loading * np.repeat(rng.normal(size=(n_rows, 3)), 5, axis=1)
    return np.digitize(latent + np.sqrt(1 - loading**2) * rng.normal(size=(n_rows, 15)), cuts) + 1


@pytest.fixture
def notes(write):
    def notes(values, **columns):
        return qspca.read(write(pd.DataFrame(values).add_prefix("q").assign(**columns).to_csv(index=False))).notes

    return notes


@pytest.mark.parametrize("code", [0, -1, 6, 8])
@pytest.mark.parametrize("way", ["scattered", "some items", "a whole scale"])
def test_a_code_beside_the_scale_is_named(notes, rng, code, way):
    values = answers(rng)
    if way == "scattered":
        values[rng.random(values.shape) < 0.06] = code
    else:
        values[:40, slice(5) if way == "a whole scale" else slice(None, None, 3)] = code
    (note,) = notes(values)
    assert f"--na-value {code} " in note
    assert "real value" not in note


def test_the_note_says_where_the_code_is_a_real_value(notes, rng):
    values = answers(rng)
    values[:30, :6] = 8
    assert "may be a real value of 'ladder'" in notes(values, ladder=rng.integers(11, size=300))[0]


def test_real_ends_of_a_scale_get_no_note(notes, rng):
    for values in (
        answers(rng) - 1,
        answers(rng) - 3,
        answers(rng, n_rows=60) - 1,
        answers(rng, loading=0.95) - 1,
        answers(rng, cuts=(0.3, 1, 1.6)) - 1,
        np.array([0, -2, -1, 1, 2])[answers(rng, cuts=(-1, 0, 1))],
        rng.integers(5, size=(60, 200)),
        rng.poisson(1.5, (200, 40)),
        rng.poisson(rng.gamma(2, 0.5, (200, 1)), (200, 40)),
    ):
        assert notes(values) == ()


@pytest.mark.parametrize("stray", [1, -4])
def test_people_who_favour_both_ends_make_no_code_of_one(notes, rng, stray):
    values = answers(rng, loading=0.6)
    values[:70] = np.where(rng.random((70, 15)) < 0.8, rng.choice([1, 5], (70, 15)), values[:70])
    values[99, 3] = stray
    assert notes(values) == ()


def test_survey_weights_are_named_and_a_body_weight_is_not(notes, rng):
    values, near_one = answers(rng), rng.lognormal(0, 0.4, 300).round(3)
    (note,) = notes(values, pspwght=near_one / 3, final_weight=near_one)
    assert "--drop pspwght --drop final_weight " in note
    assert "--weights pspwght " in note
    assert "Survey weights" not in " ".join(notes(values, weight=near_one * 70))
    assert notes(rng.normal(size=(300, 5)), weight=near_one) == ()
