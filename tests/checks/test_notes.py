import copy
import pickle
import warnings
from pathlib import Path

import pytest

from qspca import QspcaWarning
from qspca._errors import Note, serious_first, warn


def test_a_note_is_its_message_and_then_its_cure():
    assert Note("gaps", "Many cells are missing", "fill them in.") == "Many cells are missing; fill them in."
    assert Note("gaps", "Many cells are missing.", "Fill them in.") == "Many cells are missing. Fill them in."
    assert Note("gaps", "Many cells are missing.") == "Many cells are missing."


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda note: pickle.loads(pickle.dumps(note))])
def test_a_copy_keeps_the_fields(duplicate):
    note = Note("gaps", "Many cells are missing", "fill them in.", is_serious=True, flags=[[2, "gaps"]])
    assert duplicate(note) == note
    assert vars(duplicate(note)) == vars(note)


def test_a_program_can_filter_warnings_by_kind():
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn(Note("gaps", "Many cells are missing", "fill them in."))
        warn("Something else.")
    assert [each.category for each in caught] == [QspcaWarning] * 2
    assert [each.message.note.kind for each in caught] == ["gaps", "other"]
    assert str(caught[0].message) == "Many cells are missing; fill them in."


def test_serious_notes_come_first_and_once():
    serious = Note("gaps", "B.", is_serious=True)
    assert serious_first(["A.", serious, "C.", "A."]) == ["B.", "A.", "C."]


def test_the_example_in_the_docs_finds_the_cure():
    page, names = (Path(__file__).parents[2] / "docs/notes.md").read_text(encoding="utf-8"), {}
    exec(page.split("```python")[1].split("```")[0], names)
    assert "differences" in names["cures"]["dependent_rows"]
