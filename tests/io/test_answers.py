"""Answers in words."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qspca
from qspca._cli import main
from qspca._io.text import delimited
from qspca._table.answers import answer_key, scales

AGREE = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]
SEVEN = [*AGREE[:2], "Somewhat disagree", "Neither agree nor disagree", "Somewhat agree", *AGREE[3:]]
GERMAN = ["nie", "selten", "ja, öfter", "immer"]  # not a listed scale


def survey(words, n_rows=40, n_items=4, prefix="q"):
    """The answers' places from 1, and the answers."""
    places = np.random.default_rng(len(words)).integers(len(words), size=(n_rows, n_items))
    return places + 1.0, pd.DataFrame(np.array(words)[places], columns=[f"{prefix}{j}" for j in range(n_items)])


@pytest.mark.parametrize(
    "words",
    [
        AGREE,
        SEVEN,
        [word.upper() for word in AGREE if word != "Neutral"],
        ["Strongly Disagree", "Somewhat disagree", "Neither agree, nor disagree", "Somewhat agree", "Strongly agree."],
        ["Never", "Rarely", "Sometimes", "Often", "Always"],
        ["Never", "Almost never", "Sometimes", "Fairly often", "Very often"],
        ["Not at all", "Several days", "More than half the days", "Nearly every day"],
        ["None", "Mild", "Moderate", "Severe"],
        ["No", "Yes"],
        [f"{i} - {word}" for i, word in enumerate(AGREE, 1)],
        [f"{word} ({i})" for i, word in enumerate(SEVEN, 1)],
        [f"{i}={word}" for i, word in enumerate(GERMAN, 1)],
        ["1 Strongly disagree", "2", "3", "4", "5 Strongly agree"],
        ["Strongly agree 1", "2", "3", "4", "Strongly disagree 5"],
        ["1 - Not for me", "2", "3", "4", "5", "6", "7 - Just right"],
        ["Nunca", "Casi nunca", "A veces", "Casi siempre", "Siempre"],
        ["Discordo totalmente", "Discordo", "Nao concordo nem discordo", "Concordo", "Concordo totalmente"],
        ["Pas du tout d'accord", "Plutôt pas d'accord", "Plutôt d'accord", "Tout à fait d'accord"],
        ["trifft nicht zu", "trifft eher nicht zu", "teils/teils", "trifft eher zu", "trifft zu"],
        ["Никогда", "Редко", "Иногда", "Часто", "Всегда"],
        ["非常不符合", "不太符合", "一般", "比较符合", "非常符合"],
    ],
    ids=lambda words: f"{words[0]}, {len(words)}",
)
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_the_usual_answers_become_numbers(write, words, form):
    expected, frame = survey(words)
    getattr(frame, f"to_{form}")(path := write(""), index=False)
    table = qspca.read(path)
    assert table.columns == tuple(frame)
    assert_array_equal(table.values, expected)
    (note,) = table.notes
    assert f"{words[-1]!r} = {len(words)}" in note


def related(rng, words, n_rows=150):
    """`survey`, for two scales of four items with one reversed."""
    latent = np.repeat(rng.normal(size=(n_rows, 2)), 4, axis=1) * [1, -1, *[1] * 6] + rng.normal(0, 0.8, (n_rows, 8))
    places = np.digitize(latent, np.linspace(-1.5, 1.5, len(words) - 1))
    return places + 1.0, pd.DataFrame(np.array(words)[places]).add_prefix("q")


@pytest.mark.parametrize("ends", [("Strongly disagree", "Strongly agree"), ("Always", "Never")])
@pytest.mark.parametrize("n_steps", [5, 7])
def test_worded_ends_take_the_numbers_that_they_lie_beside(write, rng, ends, n_steps):
    expected, frame = related(rng, [ends[0], *map(str, range(2, n_steps)), ends[1]])
    table = qspca.read(write(frame.to_csv(index=False)))
    assert_array_equal(table.values, expected)
    assert not any(note.is_serious for note in table.notes)
    assert_array_equal(qspca.read(write(frame[:2].to_csv(index=False)), **table.options).values, expected[:2])
    frame["q6"] = frame["q6"].replace(dict(zip(ends, ends[::-1], strict=True)))
    assert_array_equal(qspca.read(write(frame.to_csv(index=False))).values, expected)


@pytest.mark.parametrize("is_ordered", [False, True])
def test_worded_ends_among_categories_in_alphabetical_order(write, rng, is_ordered):
    expected, frame = related(rng, words := ["Strongly agree", "2", "3", "4", "Strongly disagree"])
    frame.astype(pd.CategoricalDtype(sorted(words), is_ordered)).to_parquet(path := write(""))
    assert_array_equal(qspca.read(path).values, expected)


def test_worded_ends_of_unrelated_items_are_in_doubt(write):
    expected, frame = survey(["Strongly agree", "2", "3", "4", "Strongly disagree"])
    note = qspca.read(path := write(frame.to_csv(index=False))).notes[0]
    assert note.is_serious
    assert_array_equal(qspca.read(path, codes=note.cure.split("--codes '")[1].split("'")[0]).values, expected)


def test_the_order_of_an_unknown_scale_is_suggested(write, refusal, rng):
    message = refusal(write(related(rng, ["nope", "hardly", "so-so", "a fair bit", "loads"])[1].to_csv(index=False)))
    assert "guessed" in message
    assert (
        "nope=1,hardly=2,so-so=3,a fair bit=4,loads=5" in message or "loads=1,a fair bit=2,so-so=3,hardly=4" in message
    )


@pytest.mark.parametrize(
    ("words", "page"), [(["从不", "很少", "有时", "经常", "总是"], "gbk"), (["Никогда", "Иногда", "Часто"], "cp1251")]
)
def test_answers_show_the_code_page(write, words, page):
    expected, frame = survey(words)
    assert_array_equal(qspca.read(write(frame.to_csv(index=False).encode(page))).values, expected)


@pytest.mark.parametrize("ends", [("Not me", "Just like me"), ("Extremely", "Not at all")])
def test_other_worded_ends_are_offered_their_numbers_and_not_taken_as_gaps(write, refusal, rng, ends):
    expected, frame = related(rng, [ends[0], "1", "2", "3", ends[1]])
    path, codes = write(frame.to_csv(index=False)), f"{ends[0]}=0,{ends[1]}=4"
    assert refusal(path).endswith(f"{path} --codes '{codes}'")
    assert_array_equal(qspca.read(path, codes=codes).values, expected - 1)


def test_a_slip_is_cured_by_its_number_alone(write, refusal):
    expected, frame = survey(AGREE)
    frame.iloc[7, 1], expected[7, 1] = "Strongly agre", 5
    path = write(frame.to_csv(index=False))
    assert refusal(path).endswith("--codes 'Strongly agre=5'")
    assert_array_equal(qspca.read(path, codes="Strongly agre=5").values, expected)


def test_no_wording_stands_for_two_steps_of_a_scale():
    for scale in scales():
        assert sum(len(set(step)) for step in scale.steps) == len(set().union(*scale.steps)), scale.steps


def test_every_listed_wording_can_be_matched():
    wordings = [wording for scale in scales() for step in scale.steps for wording in step]
    assert wordings == list(map(answer_key, wordings))


def test_columns_share_a_scale_and_blocks_keep_their_own(write):
    (five, first), (seven, second) = survey(AGREE), survey(SEVEN, prefix="r")
    frame = pd.concat([first, second], axis=1).assign(easy=["Agree", "Strongly agree"] * 20)
    assert_array_equal(qspca.read(write(frame.drop(columns="easy").to_csv(index=False))).values, np.c_[five, seven])
    assert qspca.read(write(frame.drop(columns=list(first)).to_csv(index=False))).values[:2, -1].tolist() == [6, 7]


def test_non_answers_are_missing_unless_coded(write):
    expected, frame = survey(AGREE)
    frame.iloc[:3, 0] = ["Don\N{RIGHT SINGLE QUOTATION MARK}t know", "Prefer not to say", "Not sure"]
    expected[:3, 0] = np.nan
    table = qspca.read(path := write(frame.to_csv(index=False)))
    assert_array_equal(table.values, expected)
    assert "'Prefer not to say' = missing" in table.notes[0]
    expected[0, 0] = 3
    assert_array_equal(qspca.read(path, codes={"don't know": 3}).values, expected)


def test_numbers_that_do_not_follow_their_words_give_way_to_them(write):
    expected, frame = survey([f"{word} ({i})" for i, word in zip((4, 1, 5, 2, 3), AGREE, strict=True)])
    assert_array_equal(qspca.read(write(frame.to_csv(index=False))).values, expected)


@pytest.mark.parametrize(
    "codes",
    [
        "nie=1, selten=2,ja, öfter=3,immer=4",
        ["Nie=1;Selten=2", "ja öfter=3,immer=4.0"],
        dict(zip(GERMAN, range(1, 5), strict=True)),
    ],
)
def test_codes_take_any_other_answers(write, refusal, codes):
    expected, frame = survey(GERMAN)
    path = write(frame.to_csv(index=False))
    assert "--codes 'immer=?,ja, öfter=?,nie=?,selten=?'" in refusal(path)
    assert_array_equal(qspca.read(path, codes=codes).values, expected)
    assert_array_equal(qspca.read(write(frame.to_csv(index=False, header=False)), codes=codes).values, expected)


@pytest.mark.parametrize("codes", ["nie", "nie=x,oft=2", "nie=1,Nie=2", "8=NA", {"nie": "eins"}])
def test_faulty_codes(write, refusal, codes):
    assert "codes" in refusal(write("a,b\n1,2\n"), codes=codes)


def test_an_answer_with_no_number_is_never_said_to_be_missing(write, refusal):
    _, frame = survey(AGREE)
    partly = refusal(write(frame.to_csv(index=False)), codes="Disagree=0,Agree=1")
    frame.iloc[7, 1] = "Agre"
    slip = refusal(write(frame.to_csv(index=False)))
    stray = refusal(write("a,b\n1,2\n2,3\n4,Agree\n3,4\n"))
    assert "line 9, column 'q1': 'Agre'" in slip
    for message in (partly, slip, stray):
        assert "--codes" in message
        assert "missing" not in message
        assert "--na-value" not in message


def test_a_last_respondent_with_one_answer_is_no_remark(write):
    assert qspca.read(write(survey(AGREE)[1].to_csv(index=False) + "Strongly agree,,,\n")).shape == (41, 4)


def test_codes_that_fit_nothing_and_a_selection_that_needs_them(write, refusal):
    path = write(survey(GERMAN)[1].assign(age=range(20, 60)).to_csv(index=False))
    assert "check their spelling" in " ".join(qspca.read(path, codes="jamais=1").notes)
    assert "--codes" in refusal(path, select="q?")


def test_numbered_answers_with_blanks_after_the_commas_or_a_slip(write, refusal):
    expected, frame = survey([f"{i} - {word}" for i, word in enumerate(AGREE, 1)])
    assert_array_equal(qspca.read(write(frame.to_csv(index=False).replace(",", ", "))).values, expected)
    frame.iloc[:8, 2] = "see below"
    assert "line 2, column 'q2': 'see below'" in refusal(write(frame.to_csv(index=False)))


def test_words_that_describe_the_samples_stay_out(write, rng):
    frame = pd.DataFrame(rng.normal(size=(30, 6)), columns=["Open", "High", "Low", "d", "e", "f"]).assign(
        ill=["Yes", "No"] * 15,
        smokes=["Never", "Never", "Former"] * 10,
        risk=["Low", "Medium", "High"] * 10,
        site=["1 - North", "2 - South"] * 15,
        dose=["5 mg", "10 mg"] * 15,
    )
    path = write(frame.to_csv(index=False))
    assert qspca.read(path).columns == tuple(frame)[:6]
    assert qspca.read(path, keep="ill").values[:2, -1].tolist() == [2, 1]
    _, items = survey(AGREE)
    assert qspca.read(write(items.assign(ill=["Yes", "No"] * 20).to_csv(index=False))).columns == tuple(items)
    assert qspca.read(write(items.to_csv(index=False)), labels="q0").labels.tolist() == items["q0"].tolist()


def test_rows_of_questions_a_workbook_and_a_turned_table(write, tmp_path):
    expected, frame = survey(AGREE, n_items=12)
    header, body = frame.to_csv(index=False).split("\n", 1)
    questions = ",".join(f"Do you like {name}?" for name in frame)
    assert_array_equal(qspca.read(write(f"My survey\n\n{header}\n{questions}\n{body}")).values, expected)
    turned = qspca.read(write(frame.rename(index="p{}".format).T.to_csv()), transpose=True)
    assert_array_equal(turned.values, expected)
    assert turned.options["codes"]["Agree"] == 4
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        frame.to_excel(book, sheet_name="answers", index=False)
        pd.DataFrame(np.eye(3)).to_excel(book, sheet_name="key")
    assert_array_equal(qspca.read(tmp_path / "book.xlsx").values, expected)


def test_both_parsers_and_a_stream_agree_on_answers_below_the_sample(write, monkeypatch):
    monkeypatch.setattr(delimited, "_SAMPLE_ROWS", 20)
    expected, frame = survey(["None", "Mild", "Moderate", "Severe"], n_rows=400)
    frame["n"], frame.iloc[300, 0], expected[300, 0] = "2", "Very severe", 5
    frame.loc[200, "n"] = "a few"
    expected = np.c_[expected, np.where(np.arange(400) == 200, 3, 2)]
    path = write(frame.to_csv(index=False))
    assert_array_equal(qspca.read(path, codes="a few=3").values, expected)
    chunks = qspca.read_chunks(path, chunk_rows=30, codes="a few=3")
    assert_array_equal(np.vstack([chunk.values for chunk in chunks]), expected)
    assert chunks.options["column_codes"]["q0"]["None"] == 1


@pytest.mark.parametrize(("words", "codes"), [(SEVEN, None), (GERMAN, "nie=0,selten=1,ja öfter=2,immer=5")])
def test_a_model_scores_new_answers_with_its_own_coding(write, tmp_path, capsys, words, codes):
    _, frame = survey(words)
    frame.iloc[0] = words[-1]  # alone, this row would pass for the top of a scale of five
    whole, single = write(frame.to_csv(index=False)), write(frame[:1].to_csv(index=False), "new.csv")
    qspca.SparsePCA(k=2).fit(qspca.read(whole, codes=codes)).save(model := str(tmp_path / "model.json"))
    scores = []
    for path in (whole, single):
        capsys.readouterr()
        main(["transform", model, str(path), "--json"])
        scores.append(json.loads(capsys.readouterr().out)["scores"][0])
    assert_allclose(*scores)


def test_a_model_refuses_answers_that_were_read_with_another_coding(write):
    table = qspca.read(write(survey(SEVEN)[1].to_csv(index=False)))
    model, new = qspca.SparsePCA(k=2).fit(table), write("q0,q1,q2,q3\nAgree,Disagree,Agree,Agree\n")
    with pytest.raises(qspca.InputError, match="other numbers than in the fit"):
        model.transform(qspca.read(new))
    assert_allclose(
        model.transform(qspca.read(new, **table.options)), model.transform(table.to_frame()[:1] * 0 + [6, 2, 6, 6])
    )
