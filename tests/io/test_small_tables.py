import openpyxl
import pytest

import qspca
from qspca._io.small_tables import side_table

KEY = [["group", "variable"], ["A", "é1"], ["A", "a2"], ["B", "b1"], ["B", "b2"]]
TEXT = "".join(",".join(row) + "\n" for row in KEY)


@pytest.mark.parametrize(
    "contents",
    [
        TEXT,
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace(",", " "),
        TEXT.replace(",", " | "),
        TEXT.replace("\n", "\n\n"),
        TEXT.replace("\n", ",,\r\n"),
        "sep=;\n" + TEXT.replace(",", ";"),
        "Scoring key\n" + TEXT,
        "Key,\n" + TEXT,
        "Key; study 2, wave 1, final\n\n" + TEXT,
        "# made by hand, twice\n" + TEXT + "\nSource: the manual\n",
    ],
)
def test_a_key_is_the_same_however_it_was_saved(write, contents):
    assert side_table(write(contents)).to_numpy().tolist() == KEY


def test_columns_of_different_lengths_stay_whole(write):
    table = side_table(write("A,B,C\n\na1,b1,c1\na2,b2\na3\na4\na5\n"))
    assert table[0].tolist() == ["A", "a1", "a2", "a3", "a4", "a5"]
    assert table.index.tolist() == [1, 3, 4, 5, 6, 7]


def test_a_list_is_not_split_at_a_comma_in_some_names(write):
    assert side_table(write("1,2-diol\nurea\nlactic acid\n"), may_be_list=True).shape == (3, 1)


def test_a_cover_sheet_is_passed_over(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Key of study 2"])
    sheet = book.create_sheet("Key")
    for row in [["Scoring key"], [], *KEY]:
        sheet.append([None, *row])
    book.save(tmp_path / "key.xlsx")
    assert side_table(tmp_path / "key.xlsx").to_numpy().tolist() == KEY


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8"])
def test_the_reading_options_reach_a_sample_sheet_that_needs_them(write, encoding):
    data = write("id:a:b\nЖД:1:2\nЮГ:3:5\n".encode("cp1251"))
    sheet = write("id:dose\nЮГ:0,5\nЖД:1,5\n".encode(encoding), "sheet.csv")
    assert qspca.read(data, samples=sheet, encoding="cp1251", sep=":").annotations.dose.tolist() == [1.5, 0.5]


def test_a_fault_in_a_sample_sheet_names_it(write, refusal):
    sheet = write("id,dose\ns1,1\ns2,2,3\ns3,1\n", "sheet.csv")
    assert "sheet.csv, line 3" in refusal(write("id,a,b\ns1,1,2\ns2,3,5\n"), samples=sheet)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ([*(f"{i}.5" for i in range(11)), "about 3"], "'about 3' is no number"),
        (["ctrl", "drug", "Ctrl"] * 4, "both 'ctrl' and 'Ctrl'"),
        (["Жилье", "Юг"] * 6, "not UTF-8"),
    ],
)
def test_a_slip_in_a_sample_sheet_gets_a_note_with_its_name(write, cells, words):
    data = write("id,a,b\n" + "".join(f"s{i},{i % 3},{i % 5}\n" for i in range(12)))
    sheet = write(("id,x\n" + "".join(f"s{i},{cell}\n" for i, cell in enumerate(cells))).encode("cp1251"), "sheet.csv")
    (note,) = (note for note in qspca.read(data, samples=sheet, annotations="x").notes if note.is_serious)
    assert note.startswith("sheet.csv")
    assert words in note


@pytest.mark.parametrize(
    "text", ["id,arm,x,y\n\ns0,a\ns1,b\ns2,a\n", "id,arm,x\ns0,a,1\ns1,b,2\n\ns2,a,\n", "age\n# of kids\nsex\npay\n"]
)
def test_rows_of_the_table_are_no_titles_or_remarks(write, text):
    assert len(side_table(write(text), may_be_list="," not in text)) == 4
