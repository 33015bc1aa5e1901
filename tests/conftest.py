import gc
import os
import tempfile

# Idle threads of these libraries spin, and would slow the other test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from helpers import SHARED, STATES, plain
from hypothesis import settings

from napari_biadd import analyze, simulate

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
# napari's preferences and our recovery files must not reach the user's own.
_HOME = tempfile.TemporaryDirectory(prefix="biadd-tests-")
os.environ["XDG_CONFIG_HOME"] = os.environ["XDG_STATE_HOME"] = _HOME.name


def pytest_collection_finish():
    """Sweeping the objects of napari and TensorFlow again and again is slow."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


def pytest_unconfigure():
    gc.freeze()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file stays with one worker, which has its fixtures.

    Windows on one display take the focus from each other, so one worker opens them all. Only one
    imports TensorFlow.
    """
    for item in items:
        folder = item.path.parent.name
        shared = {"gui": "viewer", "paper": "tensorflow", "release": "tensorflow"}
        group = shared.get(folder, f"{folder}-{item.path.stem}")
        item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(autouse=True)
def one_thread_for_each_worker(monkeypatch):
    if "PYTEST_XDIST_WORKER" in os.environ:  # The other workers keep the cores busy already.
        monkeypatch.setattr("napari_biadd.model.batches.WORKERS", 1)


@pytest.fixture(scope="session")
def truth():
    return simulate(STATES, n_tracks=80, length=120, switching=0.02, noise=0.1, seed=1)


@pytest.fixture(scope="session")
def refined(truth):
    return analyze(plain(truth))


@pytest.fixture
def tracks_file(truth, tmp_path):
    plain(truth).to_csv(path := tmp_path / "cell.csv", index=False)
    return path


@pytest.fixture
def real():
    if not (SHARED / "real").is_dir():
        pytest.skip("needs other people's files in ../shared/real, which aren't in the repository")
    return SHARED / "real"
