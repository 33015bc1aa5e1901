"""Our optimiser and our local worker processes, each beside the library that could replace it."""

import warnings

import numpy as np
import scipy
from common import TRACK_COLUMNS, scenario, seconds, show

from napari_biadd import read_tracks
from napari_biadd.data.corrections import Request
from napari_biadd.data.steps import Steps
from napari_biadd.inference import fit, starts
from napari_biadd.model.batches import whole_tracks
from napari_biadd.run.workers import Workers

NEAR_THE_TOP = 0.05  # In log likelihood.


def evaluations_to_the_top(name: str) -> dict[str, float]:
    """From one start, until each optimiser first comes near the best that any of them finds."""
    tracks = read_tracks(scenario(name, seed=1, n_tracks=200)[0][TRACK_COLUMNS])
    steps = Steps.from_points(tracks.offsets, tracks.frames, tracks.positions)
    one = starts.one_state(steps, Request(exposure=float(name == "blur")))
    steps = steps.scaled(1 / one.scale)
    start = starts.spaced(one.with_camera(spot_noise=False), steps, k=2)
    batches = whole_tracks(steps)
    assess, traces = fit.assess, {}

    def recorded(*arguments):
        point = assess(*arguments)
        traces[method].append(point.objective)
        return point

    def cost(vector):
        point = recorded(start.with_vector(vector), batches)
        return -point.objective, -point.gradient

    for method in ("ours", "L-BFGS-B", "SLSQP", "trust-constr"):
        traces[method], fit.assess = [], recorded
        if method == "ours":
            fit.optimise(start, batches, tolerance=0.01)
        else:
            box = scipy.optimize.Bounds(*fit.bounds_of(start), keep_feasible=True)
            with warnings.catch_warnings(action="ignore"):
                scipy.optimize.minimize(cost, start.vector, jac=True, method=method, bounds=box)
        fit.assess = assess
    top = max(map(np.nanmax, traces.values())) - NEAR_THE_TOP
    reached = {method: np.flatnonzero(np.array(trace) > top) for method, trace in traces.items()}
    return {method: at[0] + 1 if len(at) else np.nan for method, at in reached.items()}


def overhead_of_local_processes() -> dict[str, float]:
    """Seconds to start two processes, run eight empty tasks and stop."""
    from distributed import Client, LocalCluster

    def ours() -> None:
        with Workers(jobs=2) as workers:
            list(workers.map(abs, [(n,) for n in range(8)]))

    def dask() -> None:
        options = {"n_workers": 2, "host": "127.0.0.1", "dashboard_address": None}
        with LocalCluster(**options) as cluster, Client(cluster) as client:
            client.gather(client.map(abs, range(8)))

    return {"ours": seconds(ours), "Dask LocalCluster": seconds(dask)}


if __name__ == "__main__":
    counts = {name: evaluations_to_the_top(name) for name in ("noisy", "gaps", "blur", "sptpalm")}
    show("Evaluations of the likelihood (NaN: stopped short of the top)", counts)
    show("Seconds", [overhead_of_local_processes() for _ in range(3)])
