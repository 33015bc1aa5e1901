"""What differs on Windows, and in an installation that can't be written to."""

import io
import stat
import sys
from pathlib import PureWindowsPath
from types import SimpleNamespace

import numba.core.caching
import pytest

from napari_biadd.cli import main
from napari_biadd.data.compiled import compiled
from napari_biadd.io.writing.folders import staging
from napari_biadd.run import sources, workers
from napari_biadd.run.repeat import windows_word


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        (r"C:\cells\a.csv", r"C:\cells\a.csv"),
        (r"C:\my cells\Ann's.csv", '"C:\\my cells\\Ann\'s.csv"'),
        (r"D:\R&D\a(1).csv", r'"D:\R&D\a(1).csv"'),
        ("x=3,y=4", '"x=3,y=4"'),
    ],
)
def test_quoting(word, quoted):
    assert windows_word(word) == quoted


def test_files_of_one_name_on_two_drives():
    def names(*paths):
        return sources._distinct_names([PureWindowsPath(path) for path in paths])

    assert names(r"C:\a\t.csv", r"D:\a\t.csv") == ["C:/a/t.csv", "D:/a/t.csv"]
    assert names(r"C:\a\b\t.csv", r"C:\a\c\t.csv") == ["b/t.csv", "c/t.csv"]


def test_a_pattern_that_the_shell_left_alone(tmp_path):
    (folder := tmp_path / "day [1]").mkdir()
    for name in ("b.csv", "a.csv", "c.txt"):
        (folder / name).write_text("track,frame,x,y\n")
    found, _ = sources.find_sources([folder / "*.csv"], {})
    assert [source.name for source in found] == ["a.csv", "b.csv"]


def test_a_legacy_console(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(console := io.BytesIO(), "cp1252"))
    with pytest.raises(SystemExit):
        main(["run", "--help"])
    print("α, λ and σ in µm", flush=True)
    assert console.getvalue().decode("cp1252").endswith("alpha, lambda and sigma in µm\n")


def test_results_are_staged_with_the_usual_permissions(tmp_path):
    (usual := tmp_path / "usual").mkdir()
    with staging(tmp_path) as stage:
        assert stat.S_IMODE(stage.stat().st_mode) == stat.S_IMODE(usual.stat().st_mode)
    assert list(tmp_path.iterdir()) == [usual]


def test_kernels_compile_where_nothing_can_be_cached(monkeypatch):
    def read_only(_):
        raise PermissionError

    def double(value):
        return 2 * value

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", read_only)
    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(double)
    assert compiled()(double)(21) == 42


def test_windows_gets_no_more_processes_than_it_allows(monkeypatch):
    asked = []
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(workers, "ProcessPoolExecutor", lambda jobs, *_, **__: asked.append(jobs))
    workers.Workers(128), workers.Workers(8)
    assert asked == [61, 8]
