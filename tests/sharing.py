"""Many tests analyse the same tracks. The costly steps are done once for each exact input.

Inputs that differ in any bit are computed apart, so tests of invariance still compare two runs.
"""

import hashlib
import pickle

from napari_biadd.analysis.pipeline import Pipeline

_SHARED_STAGES = ("search", "fit", "check", "kinetics", "motion")
_known = {}
_remember = Pipeline.remember


def _once(inputs, compute):
    key = hashlib.sha256(pickle.dumps(inputs)).digest()
    if key not in _known:
        _known[key] = compute()
    return _known[key]


def share_results(monkeypatch):
    def remember(self, stage, key, compute, keep=1):
        steps = self.steps
        if stage not in _SHARED_STAGES or len(steps) > 60_000:
            return _remember(self, stage, key, compute, keep)
        arrays = [a.tobytes() for a in (steps.offsets, steps.delta, steps.span, steps.all_marks)]
        arrays.append(steps.places is not None and steps.places.tobytes())
        inputs = arrays, self._pixels, repr((self._networks, stage, key))
        return _remember(self, stage, key, lambda: _once(inputs, compute), keep)

    monkeypatch.setattr(Pipeline, "remember", remember)
