"""Tables with one value a row."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qspca
from qspca._cli import main

WIDE = pd.DataFrame(
    np.random.default_rng(0).integers(1, 6, (12, 4)).astype(float),
    pd.Index([f"{i:02}" for i in range(12)], name="id"),
    pd.Index(["b", "a", "year", "d"], name="item"),
)
LONG = WIDE.stack().rename("resp").reset_index()
NAMES = "id,item,resp"


@pytest.mark.parametrize("form", ["csv", "decimal commas", "parquet", "feather", "xlsx", "dta"])
def test_a_long_table_is_made_wide(tmp_path, form):
    frame = LONG.assign(resp=LONG["resp"] / 4, arm=LONG["id"].astype(int) % 2, seconds=range(48)).drop(index=5)
    path = tmp_path / f"long.{form}"
    if form in ("xlsx", "dta"):
        pytest.importorskip("openpyxl" if form == "xlsx" else "pyreadstat")
    save = {"decimal commas": "csv", "xlsx": "excel", "dta": "stata"}.get(form, form)
    spelling = {"sep": ";", "decimal": ","} if form == "decimal commas" else {}
    getattr(frame.reset_index(drop=True), f"to_{save}")(path, **spelling)
    table = qspca.read(path, long=NAMES)
    expected = WIDE.to_numpy() / 4
    expected[1, 1] = np.nan
    assert (table.index, table.columns) == (tuple(WIDE.index), tuple(WIDE))
    assert_array_equal(table.values, expected)
    assert table.annotations.to_dict("list") == {"arm": [0, 1] * 6}
    assert "missing 1 pair" in " ".join(table.notes)


def test_the_order_of_rows_does_not_matter_and_other_options_apply(write):
    path = write(LONG.sample(frac=1, random_state=0).to_csv(index=False))
    table = qspca.read(path, long=["id", "item", "resp"], drop=["a", "03"], labels="d", na_values=5)
    expected = WIDE.drop(index="03", columns=["a", "d"]).replace(5, np.nan)
    assert_array_equal(table.to_frame().loc[expected.index, expected.columns], expected)
    assert table.shape == expected.shape


def test_each_variable_has_its_own_kind_of_answer(write):
    agree = dict(enumerate(["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"], 1))
    often = dict(enumerate(["Never", "Rarely", "Sometimes", "Often", "Always"], 1))
    wide = WIDE.assign(b=WIDE["b"].map(agree), a=WIDE["a"].map(often), town=["Ayr", "Ely"] * 6)
    table = qspca.read(write(wide.stack().rename("resp").to_csv()), long=NAMES, labels="town")
    assert_array_equal(table.values, WIDE)
    assert table.labels.tolist() == ["Ayr", "Ely"] * 6


def test_repeated_pairs_are_refused_with_what_tells_them_apart(write, refusal):
    assert "id '00' and item 'a', in rows 2 and 49" in refusal(
        write(pd.concat([LONG, LONG[1:2].assign(resp=9)]).to_csv(index=False)), long=NAMES
    )
    path = write(pd.concat([LONG.assign(wave=1), LONG.assign(wave=2, resp=-LONG["resp"])]).to_csv(index=False))
    assert "--long id+wave,item,resp " in refusal(path, long=NAMES)
    table = qspca.read(path, long="id+wave,item,resp")
    assert_array_equal(table.values, np.r_[WIDE, -WIDE])
    assert (table.index[12], table.annotations["id"].tolist()) == ("00 2", list(WIDE.index) * 2)


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("", {"long": "id,item"}, "three different columns"),
        ("", {"long": "id,itme,resp"}, "did you mean 'item'"),
        ("", {"long": NAMES, "transpose": True}, "omit transpose"),
        ("", {"long": NAMES, "annotations": "n"}, "several values of 'n'"),
        ("48,,a,1\n", {"long": NAMES}, "no 'id' in row 49"),
        ("48,x,a,<0.1\n", {"long": NAMES}, "sample 'x', column 'a': '<0.1'"),
        ("48,x,a\n", {"long": NAMES}, "line 50 has 3 fields"),
    ],
)
def test_refusals(write, refusal, row, options, message):
    assert message in refusal(write(LONG.to_csv(index_label="n") + row), **options)


@pytest.mark.parametrize(
    ("frame", "hint"),
    [
        (LONG, NAMES),
        (LONG.assign(item=LONG.index % 4 + 1), NAMES),
        (LONG.sort_values("item")[["item", "resp", "id"]], NAMES),
        (LONG.set_axis(["who", "what", "y"], axis=1).assign(who="p" + LONG["id"]), "who,what,y"),
        (LONG.assign(rt=LONG.index / 7, age=LONG.index // 4 + 0.5, lod=0.5), NAMES),
        (LONG.rename(columns={"item": "firm"}).assign(x=LONG.index / 7, y=LONG.index / 9), None),
        (WIDE, None),
        (pd.concat([LONG.assign(sex="f"), LONG.assign(sex="m", resp=LONG.index / 3)]), "id+sex,item,resp"),
        (pd.concat([LONG.assign(ion=ion, area=LONG.index / len(ion), mass=len(ion)) for ion in ("y", "b2")]), NAMES),
    ],
)
def test_a_hint_names_the_columns(write, frame, hint):
    hints = [note for note in qspca.read(write(frame.to_csv(index=False))).notes if "--long" in note]
    assert [note.split("--long ")[1].split()[0] for note in hints] == ([hint] if hint else [])
    assert not hint or qspca.read(write(frame.to_csv(index=False)), long=hint).shape[1] == 4


def test_a_model_of_a_long_table_scores_long_and_wide_ones(write, tmp_path, capsys):
    model = str(tmp_path / "out" / "model.json")
    main(["fit", str(write(LONG.to_csv(index=False))), "--long", NAMES, "-k", "2", "--out", str(tmp_path / "out")])
    expected = qspca.load(model).transform(WIDE)
    for text, rows in ((LONG[::-1].to_csv(index=False), expected[::-1]), (WIDE.to_csv(), expected)):
        capsys.readouterr()
        main(["transform", model, str(write(text)), "--json"])
        assert_allclose(json.loads(capsys.readouterr().out)["scores"], rows)
