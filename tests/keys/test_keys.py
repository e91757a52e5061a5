import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import qspca
from qspca._confirm.hypothesis import Hypothesis
from qspca._keys import as_key
from qspca._table import as_data

COLUMNS = ["a1", "a2", "a3", "b1", "b2", "b3", "b4", "other", "A", "B"]
KEY = {"A": ["a1", "a2", "a3"], "B": ["b1", "b2", "b3", "b4"]}


def listed(header, row="{group},{item}", a2=None):
    """The key with a line for each item; `a2` is the line of that item, if it differs."""
    lines = [
        (a2 if item == "a2" and a2 else row).format(group=group, item=item) for group in KEY for item in KEY[group]
    ]
    return "\n".join([*filter(None, [header]), *lines]) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(text, names=COLUMNS, encoding="utf-8", **reading):
        (path := tmp_path / "key.csv").write_bytes(text.encode(encoding))
        return as_key(path, reading).among(names)

    return read


@pytest.mark.parametrize(
    "text",
    [
        listed("group,variable"),
        listed(""),
        listed("Skala,Frage"),
        listed("", "{item},{group}"),
        listed("Scoring key\n\nConstruct,Question"),
        listed("sep=|\nScale name|Item ID", "{group}|{item}"),
        listed("item,subscale,source", "{item},{group},pool"),
        listed("#,item,scale", "7,{item},{group}"),
        listed("Frage;Text;Skala", "{item};Wie oft, {item}?;{group}"),
        listed("source,target,weight", "{group},{item},0.5", "A,a2,-0.3"),
        listed("scale,item,key", "{group},{item},3"),
        listed("scale,item") + "#A,other\n#B,other\n# a remark\n",
        "scale,item\nA,a1\n,a2\n,a3\nB,b1\n,b2\n,b3\n,b4\n",
        'scale,items\nA,"a1, a2, a3"\nB,"b1, b2, b3, b4"\n',
        "scale,items\nA,a1 a2 a3\nB,b1 b2 b3 b4\n",
        "A,B\na1,b1\na2,b2\na3,b3\n,b4\n",
        '"","A","B"\n"1","a1","b1"\n"2","a2","b2"\n"3","a3","b3"\n"4",NA,"b4"\n',
        "A,B\na1,b1\na2,b2\na3,b3\na3,b4\n",
        "A,a1,a2,a3\nB,b1,b2,b3,b4\n",
        "A\ta1\ta2\ta3\nB\tb1\tb2\tb3\tb4\n",
        "A\tabout A\ta1\ta2\ta3\nB\tabout B\tb1\tb2\tb3\tb4\n",
        "A: a1, a2, a3\nB: b1, b2, b3, b4\n",
        "item,A,B\na1,x,\na2,x,\na3,x,\nb1,,x\nb2,,x\nb3,,x\nb4,,x\nother,,\n",
        "A =~ a1 + a2 + a3\nB =~ b1 + b2 + b3 + b4\n",
        "# traits\nA =~ NA*a1 + l2*a2 +\n  a3; A ~~ 1*A\nB =~ 1*b1 + b2 ! two\n  + b3\nB =~ b4\nA ~~ B\na1 ~~ a1\n",
        "library(lavaan)\nmodel <- ' A =~ a1 + a2 + a3\n B =~ b1 + b2 + b3 + b4 '\nfit <- cfa(model, data = d)\n",
    ],
)
def test_layouts_without_signs(read, text):
    key = read(text)
    assert key == KEY
    assert not key.reversed_members
    assert not key.correlated_errors


@pytest.mark.parametrize(
    "text",
    [
        listed("group,variable,sign", "{group},{item},1", "A,a2,-1"),
        listed("group,variable,sign", "{group},{item},'+", "A,a2,\u2212"),
        listed("scale,item,Reverse-coded", "{group},{item},0", "A,a2,1"),
        listed("scale,item,reversed", "{group},{item},", "A,a2,yes"),
        listed("scale,item,reversed", "{group},{item},FALSE", "A,a2,TRUE"),
        listed("factor;variable;loading", "{group};{item};0,5", "A;a2;-0,5"),
        listed("", "{group},{item},1", "A,a2,-1"),
        listed("Skala,Frage,reversed", "{group},{item},no", "A,a2,yes"),
        listed("Names,,Values\ngroup,variable,sign", "{group},{item},1", "A,a2,-1"),
        "text,A,B,item\nI,1,,a1\nJ,-1,,a2\nK,1,,a3\nL,,1,b1\nM,,1,b2\nN,,1,b3\nO,,1,b4\n",
        listed("group,variable", a2="A,-a2"),
        listed("group,variable", a2="A,'-a2"),
        listed("group,variable", "{group},+{item}", "A,a2 (R)"),
        listed("group,variable,sign", "{group},{item},1", "A,-a2,-1"),
        "A,B\na1,b1\n-a2,b2\na3,b3\n,b4\n",
        ",A,B\na1,1,0\na2,-1,0\na3,1,0\nb1,0,1\nb2,0,1\nb3,0,1\nb4,0,1\n",
        "A =~ a1 + start(-1)*a2 + a3\nB =~ b1 + b2 + b3 + b4\n",
    ],
)
def test_layouts_with_a_reversed_item(read, text):
    key = read(text)
    assert key == KEY
    assert key.reversed_members == {("A", "a2")}


@pytest.mark.parametrize(
    "given",
    [
        {"A": ["a1", "-a2", "a3"], "B": KEY["B"]},
        {"A": {"a1": 1, "a2": -1, "a3": 1}, "B": KEY["B"]},
        pd.DataFrame({"A": ["a1", "-a2", "a3", None], "B": KEY["B"]}),
        pd.DataFrame({"A": [1, -1, 1, 0, 0, 0, 0], "B": [0, 0, 0, 1, 1, 1, 1]}, COLUMNS[:7]),
        pd.DataFrame({"scale": [*"AAABBBB"], "item": COLUMNS[:7], "reversed": np.arange(7) == 1}),
        "A =~ a1 + start(-0.7)*a2 + a3; B =~ b1 + b2 + b3 + b4",
    ],
)
def test_keys_in_python(given):
    key = as_key(given).among(COLUMNS)
    assert key == KEY
    assert key.reversed_members == {("A", "a2")}


def test_a_name_of_the_table_is_never_taken_for_a_mark():
    key = as_key({"A": ["-logP", "'=x", "IL7R", "-absent"]}).among(["-logP", "logP", "'=x", "=x", "IL7"])
    assert key == {"A": ["-logP", "'=x", "IL7R", "-absent"]}
    assert not key.reversed_members


def test_sets_of_one_member_are_no_columns(read):
    assert read("A,a1\nB,b1\nC,other\n", COLUMNS[:8]) == {"A": ["a1"], "B": ["b1"], "C": ["other"]}


def test_signs_alone_are_one_scale(read):
    key = read("item,A\na1,1\na2,-1\na3,1\n")
    assert (key, key.reversed_members) == ({"A": KEY["A"]}, {("A", "a2")})


def test_many_short_scales_stay_columns_beside_their_totals(read):
    key = {scale: [f"{scale}{i}" for i in range(3)] for scale in "ABCDE"}
    names = [*key, *(item for items in key.values() for item in items)]
    assert read(pd.DataFrame(key).to_csv(index=False), names) == key
    assert read(pd.DataFrame(key).T.to_csv(header=False), names[5:]) == key


def test_regulators_that_are_variables_stay_groups(read):
    assert read("a1,b1\na1,b2\na2,b2\na2,b3\n") == {"a1": ["b1", "b2"], "a2": ["b2", "b3"]}


def test_an_item_without_a_scale_is_in_none(read):
    assert read("scale,item\nA,a1\nA,a2\n,other\nB,b1\n") == {"A": ["a1", "a2"], "B": ["b1"]}


def test_a_group_may_be_named_like_a_comment(read):
    assert read("group,variable\n#1,a1\n#1,a2\n#2,b1\n") == {"#1": ["a1", "a2"], "#2": ["b1"]}
    assert read("group,variable\n1,a1\n#1,a2\n2,b1\n") == {"1": ["a1"], "2": ["b1"]}


@pytest.mark.parametrize(
    ("encoding", "options"), [("utf-16", {}), ("utf-8-sig", {}), ("cp1251", {"encoding": "cp1251"})]
)
def test_encodings(tmp_path, encoding, options):
    (path := tmp_path / "key.csv").write_bytes("group,variable\nПыл,ночь\nПыл,день\n".encode(encoding))
    assert as_key(path, options) == {"Пыл": ["ночь", "день"]}


def test_a_sheet_of_a_workbook(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "key.xlsx") as book:
        pd.DataFrame({"note": ["none"]}).to_excel(book, sheet_name="about")
        pd.DataFrame({"A": [*KEY["A"], None], "B": KEY["B"]}).to_excel(book, sheet_name="key", index=False)
    assert as_key(path, {"sheet": "key"}).among(COLUMNS) == KEY


def test_cross_loadings_and_correlated_errors():
    hypothesis = Hypothesis.of("A =~ a1 + a2 + `b 1+`\nB =~ `b 1+` + b2\na1 ~~ a2 + b2\nb2 ~~ a1")
    assert hypothesis.variables == ["a1", "a2", "b 1+", "b2"]
    assert [group.members.tolist() for group in hypothesis.groups] == [[0, 1, 2], [2, 3]]
    assert sorted(map(sorted, hypothesis.correlated_errors.tolist())) == [[0, 1], [0, 3]]
    assert all(group.signs is None for group in hypothesis.groups)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("B ~ A", "operator ~, for a regression"),
        ("a1 ~ 1", "operator ~, for a regression or an intercept"),
        ("C <~ a1 + a2", "operator <~"),
        ("d := x * y", "operator :="),
        ("x == y", "operator =="),
        ("x > 0", "operator >"),
        ("a1 | t1", r"operator \|"),
        ("a1 ~*~ a1", r"operator ~\*~"),
        ("level: 1", "operator :"),
        ("G =~ A + B", "higher-order"),
        ("A ~~ 0*B", r"0\*B"),
        ("A =~ 1*b1", r"1\*b1"),
        ("A =~ c(x, y)*b1", r"c\(x,y\)\*b1"),
        ("A =~ x*b1 + x*b2", "equality constraints"),
        ("efa('e')*C =~ b1", "modifier efa"),
        ("a1 ~~ age", "'age', which is a member of no factor"),
        ("a1 ~~ B", "a factor and a variable"),
        ("C =~ a1 + + a2", "lacks a name"),
        ("b3 b4", "no operator"),
    ],
)
def test_other_lavaan_syntax_is_refused_by_name(read, line, cause):
    with pytest.raises(qspca.InputError, match=f"key.csv, line 3 .*{cause}"):
        read(f"A =~ a1 + a2\nB =~ b1 + b2\n{line}\n")


def test_a_column_is_known_by_its_name_in_r_unless_two_share_that():
    hypothesis = Hypothesis.of("A =~ my.item + X1 + a.b\nmy.item ~~ X1").among(["1", "my item", "a b", "a-b"])
    assert hypothesis.variables == ["my item", "1", "a.b"]
    assert hypothesis.correlated_errors.tolist() == [[0, 1]]


def test_errors_name_the_file(read, tmp_path):
    with pytest.raises(qspca.InputError, match=r"key\.csv starts with 'x', 'y', 'z'"):
        read("x,y,z\n1,2,3\n")
    (path := tmp_path / "scales.csv").write_text("scale,item\nA,q1\nA,q2\n")
    with pytest.raises(qspca.InputError, match=r"No name in scales\.csv"):
        Hypothesis.of(path).places(as_data(pd.DataFrame(np.eye(10), columns=COLUMNS)))


@pytest.mark.parametrize(("more", "cause"), [("A,a3,maybe", "'maybe', which is no sign"), ("A,a2,1", "both signs")])
def test_unclear_signs_are_not_used(tmp_path, more, cause):
    (path := tmp_path / "key.csv").write_text(f"scale,item,sign\nA,a1,1\nA,a2,-1\n{more}\n")
    with pytest.warns(qspca.QspcaWarning, match=cause):
        hypothesis = Hypothesis.of(path).matched_with(as_data(pd.DataFrame(np.eye(10), columns=COLUMNS)))
    assert hypothesis.groups[0].signs is None


def test_the_members_of_a_report_are_read_back_with_their_signs(tmp_path):
    from qspca._report.tables import members_frame, write_csv

    names, components = ["-logP", "=mood", "@home", "logP"], np.array([[0.8, -0.6, 0, 0], [0, 0, 0.9, 0.4]])
    write_csv(members_frame(components, names), path := tmp_path / "members.csv")
    hypothesis = Hypothesis.of(path).among(names)
    assert hypothesis.variables == names
    assert_array_equal(np.concatenate([group.signs for group in hypothesis.groups]), [1, -1, 1, 1])
