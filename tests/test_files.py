"""Files that belong together are all old or all new, wherever the moves stop."""

import os
import signal

import pytest

from qspca._files import atomic_paths

OLD = {"a.csv": "old", "c.csv": "old", "mine.txt": "old"}
NEW = {"a.csv": "new", "b.csv": "new", "c.csv": "new", "mine.txt": "old"}
# Two old files go aside, and three new ones come.
N_MOVES = 5


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Replaces the files, and calls `after(number)` when each move is done."""
    for name, text in OLD.items():
        (tmp_path / name).write_text(text)

    def write(before=lambda *_: None, after=lambda _: None):
        move, numbers = os.replace, iter(range(N_MOVES))

        def watched(source, target):
            before(number := next(numbers), {source.name, target.name})
            move(source, target)
            after(number)

        monkeypatch.setattr(os, "replace", watched)
        with atomic_paths(*(tmp_path / name for name in ("a.csv", "b.csv", "c.csv"))) as drafts:
            for draft in drafts:
                draft.write_text("new")

    return write


@pytest.mark.parametrize("locked", ["a.csv", "b.csv", "c.csv"])
def test_a_locked_file_is_named_and_nothing_is_replaced(write, tmp_path, locked):
    def refuse(_, names):
        if locked in names:
            raise PermissionError(13, "Access is denied")

    with pytest.raises(PermissionError, match=rf"open in another program.*no file was replaced.*{locked}"):
        write(before=refuse)
    assert contents(tmp_path) == OLD


@pytest.mark.parametrize("last", range(N_MOVES))
def test_an_exception_after_any_move_leaves_the_old_files(write, tmp_path, last):
    def stop(number):
        if number == last:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write(after=stop)
    assert contents(tmp_path) == OLD


def test_ctrl_c_waits_for_the_last_move(write, tmp_path):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write(after=lambda number: number == 2 and signal.raise_signal(signal.SIGINT))
    finally:
        signal.signal(signal.SIGINT, before)
    assert contents(tmp_path) == NEW


def test_old_and_new_files_never_show_together(write, tmp_path):
    seen = []
    write(after=lambda _: seen.append({path.read_text() for path in tmp_path.glob("[abc].csv")}))
    assert seen == [{"old"}, set(), {"new"}, {"new"}, {"new"}]
    assert contents(tmp_path) == NEW
