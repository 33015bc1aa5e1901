import numpy as np
import pytest
from helpers import STATES, steps_of
from hypothesis import given
from hypothesis import strategies as st

from napari_biadd import simulate
from napari_biadd.analysis import motion_classes as motion
from napari_biadd.paper import candidates, signal
from napari_biadd.paper.merge import merge, significance_level
from napari_biadd.paper.mixture import Mixture, MixtureSearch

WINDOWS = tuple(range(20, 41, 2))


def plain_signal(positions, windows):
    """Equations 3 to 7 of the paper, as they are written."""
    margin = max(windows) // 2
    path = np.pad(positions, ((margin, margin), (0, 0)), "reflect", reflect_type="odd")
    total = np.zeros(len(positions))
    for window in windows:
        for i in range(len(positions)):
            left = path[margin + i - window // 2 : margin + i]
            right = path[margin + i : margin + i + window // 2]
            a, b = (np.abs(half - half[0]).sum(axis=0) for half in (left, right))
            total[i] += abs(((a - b) / np.maximum(a, b)).sum())
            total[i] += np.abs(left.std(axis=0) - right.std(axis=0)).sum()
    return (total - total.min()) / np.ptp(total)


@given(st.integers(4, 70), st.sampled_from([2, 3]), st.sampled_from([WINDOWS, (4, 10)]))
def test_signal_equals_the_plain_version(length, dimensions, windows):
    points = simulate(STATES, n_tracks=1, length=length, dimensions=dimensions, seed=length)
    expected = plain_signal(points[list("xyz"[:dimensions])].to_numpy(), windows)
    steps = steps_of(points)
    assert signal.signal(steps, windows) == pytest.approx(expected, abs=1e-6)
    assert signal.window_curves(steps, windows).mean(axis=0) == pytest.approx(expected, abs=1e-6)


def test_a_gap_is_no_change_of_motion():
    points = simulate([(1, 1)], n_tracks=300, length=200)
    gappy = points[~points["frame"].between(51, 150)]
    S = signal.signal(steps_of(gappy), WINDOWS).reshape(300, 100)
    assert S[:, 45:57].mean() == pytest.approx(S[:, 20:30].mean(), rel=0.15)


@given(st.integers(0, 1000), st.integers(1, 12))
def test_peaks_leave_no_short_segment(seed, min_steps):
    lengths = np.random.default_rng(seed).integers(1, 80, 6)
    steps = steps_of(simulate(STATES, n_tracks=6, length=lengths, seed=seed))
    S = signal.signal(steps, WINDOWS)
    peaks = candidates.peaks(steps, S, min_steps)
    edges = candidates.cut(steps, peaks)
    was_cut = np.isin(steps.track[edges[:-1]], steps.track[peaks])
    assert (np.diff(edges)[was_cut] >= 5).all()
    assert (steps.step_counts(edges[:-1], edges[1:])[was_cut] >= min_steps).all()
    assert all(S[peak] == S[peak - 3 : peak + 4].max() for peak in peaks)


def test_significance_levels_are_the_papers():
    found = significance_level(np.array([5, 6, 8, 12, 16, 500]))
    assert found.tolist() == pytest.approx([1e-5, 10 ** (-5 + 2 / 3), 1e-3, 2.5e-2, 0.1, 0.1])


def test_merging_in_rounds_equals_merging_one_by_one():
    steps = steps_of(simulate([(0.2, 1), (1, 1)], n_tracks=25, switching=0.03))
    S = signal.signal(steps, WINDOWS)
    rows = candidates.peaks(steps, S, 1)
    squares = np.r_[0, np.square(steps.delta).sum(axis=1).cumsum()]
    means, shapes = np.array([[1, -0.7], [1, 0]]), np.array([np.eye(2) * 0.02] * 2)
    mixture = Mixture(np.full(2, 0.5), means, shapes)

    def estimate(starts, stops):
        K = (squares[stops] - squares[starts]) / (stops - starts) / 4
        return np.column_stack([np.ones(len(K)), np.log10(K)])

    edges, merged = list(candidates.cut(steps, rows)), True
    while merged:
        merged = False
        for row in sorted(set(edges) & set(rows), key=lambda row: S[row]):
            before, _, after = edges[edges.index(row) - 1 : edges.index(row) + 2]
            left, right = mixture.posterior(
                estimate(np.array([before, row]), np.array([row, after]))
            )
            short, long = (left, right) if row - before <= after - row else (right, left)
            if short[long.argmax()] > significance_level(min(row - before, after - row)):
                edges.remove(row)
                merged = True
    expected = sorted(set(edges) & set(rows))
    assert 20 < len(expected) < len(rows) / 2
    assert merge(steps, rows, S, mixture, estimate).tolist() == expected


def test_bic_finds_the_clusters_slowest_first():
    centres = np.array([[1.5, 0.0], [0.4, -2.0], [1.0, -1.0]])
    values = np.random.default_rng(0).normal(centres.repeat(200, axis=0), 0.1)
    search = MixtureSearch(values, np.full(600, 30), seed=0)
    bics = search.bics()
    assert min(bics, key=bics.get) == 3
    assert search.fit(3).means == pytest.approx(centres[[1, 2, 0]], abs=0.03)
    assert (search.floor, MixtureSearch(values, np.full(600, 9), seed=0).floor) == (16, 8)


@pytest.mark.parametrize(
    ("alpha", "low", "high", "expected"),
    [
        (1.08, 1.05, 1.1, "brownian"),
        (0.7, 0.3, 1.1, "brownian"),
        (0.7, 0.6, 0.8, "subdiffusive"),
        (0.1, 0.0, 1.2, "subdiffusive"),
        (1.5, 1.3, 1.7, "superdiffusive"),
        (1.9, 1.8, 2.0, "directed"),
    ],
)
def test_motion_classes(alpha, low, high, expected):
    found = motion.of_states(np.array([[alpha, low, high]]), np.ones(1), np.zeros(1, int), None)
    assert found.tolist() == [expected]
