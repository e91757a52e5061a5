"""Correlation tables as papers print them."""

import pytest
from numpy.testing import assert_array_equal

import qspca

NAMES = ("Job stress", "Mood", "Sleep", "Pay")
MATRIX = [[1, -0.56, 0.31, 0.08], [-0.56, 1, 0.42, 0.1], [0.31, 0.42, 1, -0.05], [0.08, 0.1, -0.05, 1]]
TABLES = {
    "means and stars": """Table 1
Variable,M,SD,1,2,3,4
1. Job stress,3.4,1.1,—,,,
2. Mood,3.8,0.9,\N{EN DASH}.56**,—,,
3. Sleep,3.5,0.8,.31*,.42***,—,
4. Pay,2.2,0.7,.08,.10,\N{MINUS SIGN}.05,—
"Note. N = 250, * p < .05",,,,,,""",
    "no last column, and headings": """,(1),(2),(3)
Predictors,,,
Job stress,,,
Mood,-.56,,
Sleep,.31,.42,
Outcome,,,
Pay,.08,.10,-.05
M,3.4,3.8,3.5
SD,.9,.8,.7""",
    "upper, with numbers apart": """;;2;3;4
1;Job stress;-,56;,31;,08
2;Mood;;,42;,10
3;Sleep;;;-,05
4;Pay;;;""",
    "alphas in brackets": """,Mean,Job stress,Mood,Sleep,Pay
Job stress,3.4,(.86)
Mood,3.8,-.56**,(.75)
Sleep,3.5,.31,.42,(.80)
Pay,2.2,.08,.10,-.05,(.91)""",
    "intervals between": """Variable,1,2,3
1. Job stress,,,
2. Mood,-.56**,,
,"[-.64, -.47]",,
3. Sleep,.31**,.42**,
,"[.19, .42]","[.31, .52]",
4. Pay,.08,.10,-.05""",
    "pasted from a page": """Variable M SD 1 2 3 4
1. Job stress 3.4 1.1 -
2. Mood 3.8 0.9 -.56** -
3. Sleep 3.5 0.8 .31* .42** -
4. Pay 2.2 0.7 .08 .10 -.05 -""",
    "no first row": """,Job stress,Mood,Sleep
Mood,-.56 (.001),,
Sleep,.31 (.01),.42 (.001),
Pay,.08 (.2),.10 (.1),-.05 (.4)""",
    "no decimal points": ",1,2,3,4\nJob stress,--\nMood,-56,--\nSleep,31,42,--\nPay,08,10,-05,--",
    "SPSS": ",,Job stress,Mood,Sleep,Pay\n"
    + "".join(
        f"{name},Pearson Correlation,{','.join(map(str, row))}\n,Sig. (2-tailed),.01,.02,.03,.04\n,N,250,250,250,250\n"
        for name, row in zip(NAMES, MATRIX, strict=True)
    ),
}


@pytest.mark.parametrize("text", TABLES.values(), ids=TABLES)
def test_a_printed_table_gives_its_matrix(write, text):
    table = qspca.read(path := write(text), covariance=True, n_samples=250)
    assert table.columns == NAMES
    assert_array_equal(table.values, MATRIX)
    try:
        said = " ".join(qspca.read(path).notes)
    except qspca.InputError as error:
        said = str(error)
    assert "--covariance" in said or text is TABLES["SPSS"]


def test_two_triangles_that_differ_are_refused(write, refusal):
    path = write(",1,2,3\n1. a,-,.5,.2\n2. b,.4,-,.1\n3. c,.2,.1,-\n")
    assert "two groups" in refusal(path, covariance=True, n_samples=50)


@pytest.mark.parametrize(("diagonal", "is_doubtful"), [("0.86", True), ("1.86", False), ("0.86121", False)])
def test_a_diagonal_like_alphas_is_kept_with_a_note(write, diagonal, is_doubtful):
    table = qspca.read(write(f",a,b,c\na,{diagonal},,\nb,.5,.75,\nc,.2,.1,.8\n"), covariance=True, n_samples=50)
    assert table.values[0, 0] == float(diagonal)
    assert any(note.is_serious and "diagonal" in note for note in table.notes) == is_doubtful
