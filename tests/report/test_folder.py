import os
import signal

import pytest

from bayes_br import DataError
from bayes_br.files import write_text
from bayes_br.report.folder import check_writable, written_together

NAMES = ("a.txt", "b.txt", "c.txt")
OLD = dict.fromkeys((*NAMES, "mine.txt"), "old")


@pytest.fixture
def folder(tmp_path):
    for name, text in OLD.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


def write(folder, names=NAMES):
    with written_together(folder, NAMES) as scratch:
        for name in names:
            (scratch / name).write_text("new")


def test_a_run_removes_what_it_does_not_write_and_keeps_other_files(folder):
    write(folder, NAMES[:2])
    assert contents(folder) == {"a.txt": "new", "b.txt": "new", "mine.txt": "old"}


def test_an_interrupted_run_changes_nothing(folder):
    with pytest.raises(KeyboardInterrupt), written_together(folder, NAMES) as scratch:
        (scratch / "a.txt").write_text("new")
        raise KeyboardInterrupt
    assert contents(folder) == OLD
    assert len(list(folder.iterdir())) == len(OLD)


@pytest.mark.parametrize("failing", range(6))
def test_a_move_that_fails_is_undone_and_runs_never_mix(folder, monkeypatch, failing):
    replace, seen = os.replace, []

    def unreliable(source, target):
        seen.append({(folder / n).read_text() for n in NAMES if (folder / n).exists()})
        if len(seen) == failing + 1:
            raise OSError("the disk is full")
        replace(source, target)

    monkeypatch.setattr(os, "replace", unreliable)
    with pytest.raises(OSError, match="disk is full") as caught:
        write(folder)
    (kept,) = (path for path in folder.iterdir() if path.is_dir())
    assert contents(kept) == dict.fromkeys(NAMES, "new")
    assert f"kept in {kept}:" in str(caught.value)
    assert contents(folder) == OLD
    assert max(map(len, seen)) == 1


def test_ctrl_c_during_the_swap_waits_for_its_end(folder, monkeypatch):
    replace = os.replace

    def interrupted(source, target):
        signal.raise_signal(signal.SIGINT)
        replace(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write(folder)
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert contents(folder) == OLD | dict.fromkeys(NAMES, "new")


def test_a_folder_that_cannot_take_the_files_is_refused(folder):
    with pytest.raises(DataError, match="there is a file at"):
        check_writable(folder / "a.txt" / "out", NAMES)
    (folder / "report.html").mkdir()
    with pytest.raises(DataError, match="it is a folder"):
        check_writable(folder, ["report.html"])


def test_a_single_file_that_cannot_be_replaced_is_kept_beside_it(folder, monkeypatch):
    def locked(source, target):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(DataError, match="open in another program") as caught:
        write_text("new", folder / "a.txt")
    (kept,) = folder.glob("a-*.txt")
    assert contents(folder) == OLD | {kept.name: "new"}
    assert str(kept) in str(caught.value)
