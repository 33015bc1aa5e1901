"""The neighbours of k are fitted while the user looks."""

import threading

import pandas as pd
import pytest

from napari_biadd import analyze
from napari_biadd.data.errors import Cancelled


@pytest.mark.looks_ahead
def test_the_next_k_is_there_at_once_and_is_what_python_gives(loaded, user):
    session = loaded.session
    assert not session.busy  # Nothing waits for it.
    session.analysis._thread.submit(lambda: None).result()
    assert len(session.tried.beside(session.fitted)) == 1
    for k in (3, 1):
        session.set_settings(k=k)
        assert not session.busy and session.project.k == k
        expected = analyze(session.recording.tracks, k=k).states
        columns = ["alpha", "K", "occupancy"]
        pd.testing.assert_frame_equal(session.overview.states[columns], expected[columns])
        session.set_settings(k="auto")
        session.analysis._thread.submit(lambda: None).result()
    assert len(session.tried.beside(session.fitted)) == 3
    user.settle(loaded)


def test_idle_work_gives_way_to_a_job(dock, user, monkeypatch):
    monkeypatch.setattr("napari_biadd.gui.jobs._IDLE_AFTER", 0)
    jobs, began, done = dock.session.analysis, threading.Event(), []

    def endless(progress):
        began.set()
        with pytest.raises(Cancelled):
            for _ in range(1000):
                progress("", 0)
                threading.Event().wait(0.01)
        done.append("cancelled")

    jobs.when_idle(endless)
    assert began.wait(10) and not jobs.busy
    jobs.start("A job", lambda _: "its result", done.append)
    user.settle(dock)
    assert done == ["cancelled", "its result"]
