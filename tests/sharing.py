"""Many tests analyse the same tracks. The costly steps are done once for each exact input.

Inputs that differ in any bit are computed apart, so tests of invariance still compare two runs.
"""

import hashlib
import pickle

import numpy as np

from napari_biadd.analysis.overlay_check import check_overlay
from napari_biadd.analysis.pipeline import Pipeline
from napari_biadd.hmm.set_ups.optics import optics_of

_SHARED_STAGES = ("search", "fit", "check", "kinetics", "motion")
_known = {}
_remember = Pipeline.remember


def _once(inputs, compute):
    key = hashlib.sha256(pickle.dumps(inputs)).digest()
    if key not in _known:
        _known[key] = compute()
    return _known[key]


def _content(steps):
    arrays = steps.offsets, steps.delta, steps.span, steps.all_marks, steps.places
    return [array is not None and array.tobytes() for array in arrays]


def share_results(monkeypatch):
    def remember(self, stage, key, compute, keep=1):
        steps = self.steps
        if stage not in _SHARED_STAGES or len(steps) > 60_000:
            return _remember(self, stage, key, compute, keep)
        inputs = _content(steps), self._pixels, repr((self._networks, stage, key))
        return _remember(self, stage, key, lambda: _once(inputs, compute), keep)

    def optics(steps, request, seed, progress):
        inputs = _content(steps), repr((request, seed))
        return _once(inputs, lambda: optics_of(steps, request, seed, progress))

    monkeypatch.setattr(Pipeline, "remember", remember)
    monkeypatch.setattr("napari_biadd.analysis.pooling.optics_of", optics)


def share_overlay_checks(monkeypatch):
    def check(video, tracks, current, pixel_size, progress):
        arrays = [np.asarray(a).tobytes() for a in (video[0], tracks.frames, tracks.positions)]
        inputs = arrays, video.shape, repr((current, pixel_size))
        return _once(inputs, lambda: check_overlay(video, tracks, current, pixel_size, progress))

    monkeypatch.setattr("napari_biadd.gui.video_view.check_overlay", check)
