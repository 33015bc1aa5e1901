"""A folder of results is all old or all new, and belongs to one run at a time."""

import errno
import shutil
import subprocess
import sys
from itertools import count
from pathlib import Path

import pytest
from helpers import plain, write_cells

from napari_biadd import BiaddError, analyze
from napari_biadd.cli import main
from napari_biadd.io.writing.files import replacing
from napari_biadd.io.writing.folders import claimed, staging, swap_in

OLD = {"a": "old", "sub/b": "old", "gone/c": "old", "last": "old"}
NEW = {"a": "new", "sub/b": "new", "added/d": "new", "last": "new"}


def export(folder, files):
    with staging(folder) as stage:
        for name, text in files.items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_text(text)
        swap_in(stage, list(files), set(OLD) - set(files))


def contents(folder):
    """Empty folders too."""
    paths = (path for path in folder.rglob("*") if path.is_file() or not any(path.iterdir()))
    return {p.relative_to(folder).as_posix(): p.is_file() and p.read_text("latin-1") for p in paths}


def around_each_rename(monkeypatch, action):
    rename = Path.replace

    def watched(source, target):
        action()
        rename(source, target)
        action()
        return target

    monkeypatch.setattr(Path, "replace", watched)


def failing_at(moments, error):
    clock = count()

    def action():
        if next(clock) in moments:
            raise error

    return action


@pytest.mark.parametrize("error", [KeyboardInterrupt, PermissionError(13, "Denied")])
@pytest.mark.parametrize("again_after", [None, 1, 2, 5])
def test_an_interruption_at_any_moment_leaves_the_old(tmp_path, error, again_after):
    for moment in range(18):
        export(folder := tmp_path / str(moment), OLD)
        moments = {moment, moment + again_after} if again_after else {moment}
        with pytest.MonkeyPatch.context() as patch, pytest.raises((KeyboardInterrupt, BiaddError)):
            around_each_rename(patch, failing_at(moments, error))
            export(folder, NEW)
        if again_after:  # The undoing was interrupted too.
            with claimed(folder):
                pass
        assert contents(folder) == OLD


def test_a_kill_at_any_moment_mixes_nothing_and_is_repaired(tmp_path):
    export(folder := tmp_path / "out", OLD)
    killed = []
    with pytest.MonkeyPatch.context() as patch:
        around_each_rename(
            patch, lambda: killed.append(shutil.copytree(folder, tmp_path / str(len(killed))))
        )
        export(folder, NEW)
    assert contents(folder) == NEW and len(killed) == 18
    for copy in killed:
        shown = {name: text for name, text in contents(copy).items() if text and name[0] != "."}
        assert len(set(shown.values())) < 2 and ("last" not in shown or shown in (OLD, NEW))
    (killed[-1] / "a").write_text("the user's, since")
    for copy in killed:
        with claimed(copy):
            pass
    assert all(contents(copy) == OLD for copy in killed[:-1])
    assert contents(killed[-1]) == OLD | {"a": "the user's, since"}


def test_ctrl_c_in_a_real_export(refined, truth, tmp_path, monkeypatch):
    refined.export(tmp_path)
    before, other = contents(tmp_path), analyze(plain(truth), k=1)
    around_each_rename(monkeypatch, failing_at({25}, KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        other.export(tmp_path)
    assert contents(tmp_path) == before


def test_what_a_killed_writer_left_is_cleared_but_no_more(tmp_path):
    for name in (".part-0123456789ab", ".part-mine"):
        (tmp_path / name).mkdir()
    unfinished = replacing(tmp_path / "a.png")
    unfinished.__enter__().write_text("half")
    with claimed(tmp_path), replacing(tmp_path / "a.png") as temporary:
        temporary.write_text("whole")
    assert contents(tmp_path) == {".part-mine": False, "a.png": "whole"}


def test_a_folder_in_use_is_left_alone_until_its_run_dies(refined, tmp_path, capsys):
    write_cells(tmp_path / "cells", [0.5, 0.5], n_tracks=5)
    (work := tmp_path / "out" / ".biadd-work" / "first").mkdir(parents=True)
    holder = (
        "import pathlib, sys; from napari_biadd.io.writing.folders import claimed\n"
        "with claimed(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    words = ["run", str(tmp_path / "cells"), "-o", str(tmp_path / "out"), "--k", "1"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", holder, tmp_path / "out"], **pipes) as first:
        first.stdout.readline()
        assert main(words) == 2 and "out/.biadd-lock" in capsys.readouterr().err.replace("\\", "/")
        with pytest.raises(BiaddError, match="in use"):
            refined.export(tmp_path / "out")
        assert work.exists()
        first.kill()
    assert main(words) == 0 and not list((tmp_path / "out").glob(".*"))


def test_a_drive_without_locks_is_still_written_to(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    export(tmp_path, NEW)
    assert contents(tmp_path) == NEW
