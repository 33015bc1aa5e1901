"""Movies for the tracker, made photon by photon, with an Airy pattern and not its Gaussian."""

from functools import cache
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from movie_flaws import Flaws

_MOMENTS = 6
"""In each frame, at which a molecule's place is drawn."""
_RINGS = 10.17
"""The third zero of J₁. The light beyond it is background."""
_FIRST_RING = 2.9
"""The radius of the first dark ring, in widths of the Gaussian that fits best."""


class Movie(NamedTuple):
    video: np.ndarray
    truth: pd.DataFrame


class Score(NamedTuple):
    spots: float
    links: float
    """Jaccard indices."""
    error: float
    """Root mean square distance, in pixels."""


def airy_offsets(count, width, rng):
    """(count, 2), by inverting the encircled energy, 1 − J₀² − J₁²."""
    v = np.linspace(0, _RINGS, 2000)
    energy = 1 - scipy.special.j0(v) ** 2 - scipy.special.j1(v) ** 2
    radius = np.interp(rng.random(count) * energy[-1], energy, v) * width * _FIRST_RING / 3.83
    angle = rng.uniform(0, 2 * np.pi, count)
    return radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def _walks(frames, shape, lit, lifetime, K, switching, rng):
    """For each molecule: its frames, its states, and its places as (frames, moments, 2)."""
    for _ in range(round(lit * (frames + lifetime) / lifetime)):
        life = 1 + round(rng.gamma(2, lifetime / 2))
        state = (rng.integers(len(K)) + np.cumsum(rng.random(life) < switching)) % len(K)
        spread = np.sqrt(2 * np.array(K)[state] / _MOMENTS).repeat(_MOMENTS)[:, None]
        walk = rng.uniform(0, shape[::-1]) + (rng.normal(size=(len(spread), 2)) * spread).cumsum(0)
        times = rng.integers(-lifetime, frames) + np.arange(life)
        seen = (times >= 0) & (times < frames) & (rng.random(life) > 0.03)
        yield times[seen], state[seen], walk.reshape(life, _MOMENTS, 2)[seen]


def _lasting_walks(frames, shape, count, K, apart, rng):
    """Likewise for particles that never bleach or blink, and that begin `apart` and inside."""
    starts = np.empty((0, 2))
    while len(starts) < count:
        start = rng.uniform(apart / 2, np.array(shape[::-1]) - apart / 2)
        if (np.hypot(*(starts - start).T) > apart * rng.uniform(0.7, 1)).all():
            starts = np.vstack([starts, start])
    for start in starts:
        state = rng.integers(len(K))
        steps = rng.normal(0, np.sqrt(2 * K[state] / _MOMENTS), (frames * _MOMENTS, 2))
        walk = (start + steps.cumsum(0)).reshape(frames, _MOMENTS, 2)
        yield np.arange(frames), np.full(frames, state), walk


def _colloid(distance, width):
    """The share by which a bead out of focus brightens a bright field: a core, and rings."""
    return 0.6 * np.cos(distance / width * 0.9) * np.exp(-((distance / width / 3.2) ** 1.5))


@cache
def film(
    seed=0,
    frames=60,
    shape=(64, 72),
    lit=6,
    lifetime=25,
    K=(0.02, 0.8),
    switching=0.03,
    photons=600,
    width=1.2,
    exposure=0.17,
    background=10,
    cell=0,
    emccd=False,
    gain=2.5,
    beads=0,
    colloids=0,
    **flaws,
):
    """`cell` is the height of a hill of light that bleaches, and comes with hot pixels.

    A `lifetime` of None is for ever. The last `beads` particles are still, and 60 times as bright.
    `colloids` is 1 or −1 for ringed particles in a bright field, with a bright or a dark core.
    The other options are those of `Flaws`.
    """
    rng, (height, columns) = np.random.default_rng(seed), shape
    counts, rows = np.zeros((frames, *shape), np.int32), []
    flaws, flaw_rng, grid = Flaws(**flaws), np.random.default_rng([seed, 1]), np.indices(shape)
    scene = flaws.light(shape, frames, width, flaw_rng) if flaws != Flaws() else np.zeros(frames)
    walks = (
        _walks(frames, shape, lit, lifetime, K, switching, rng)
        if lifetime
        else _lasting_walks(frames, shape, lit, K, 6 * width, rng)
    )
    particles = chain(
        zip(repeat(0 if colloids else photons), walks),
        zip(repeat(60 * photons), _lasting_walks(frames, shape, beads, (0,), 20, rng)),
    )
    field = np.ones((frames, *shape) if colloids else frames)
    for molecule, (usual, (times, state, places)) in enumerate(particles):
        places = places[:, : max(1, round(exposure * _MOMENTS))]
        for time, (x, y) in zip(times, places.mean(axis=1), strict=True) if colloids else ():
            field[time] *= 1 + colloids * _colloid(np.hypot(grid[1] - x, grid[0] - y), width)
        emitted = rng.poisson(usual * rng.lognormal(0, 0.2) * rng.lognormal(0, 0.1, len(times)))
        of = np.arange(len(times)).repeat(emitted)
        landed = places[of, rng.integers(places.shape[1], size=len(of))]
        x, y = (landed + airy_offsets(len(of), width, rng)).round().astype(int).T
        on = (x >= 0) & (x < columns) & (y >= 0) & (y < height)
        np.add.at(counts, (times[of][on], y[on], x[on]), 1)
        rows.append(np.column_stack([[molecule] * len(times), times, places.mean(axis=1), state]))
    y, x = grid
    hill = cell * np.exp(-(np.hypot(y / height - 0.4, x / columns - 0.6) ** 2) / 0.1)
    hill[rng.integers(height, size=6), rng.integers(columns, size=6)] += 5 * cell
    readout, video = rng.lognormal(0.3, 0.2, shape), np.empty(counts.shape, np.uint16)
    added = flaws.readout(shape, frames, flaw_rng) if flaws != Flaws() else np.zeros(frames)
    for page, light in enumerate(counts):
        ground = background * field[page] + hill * np.exp(-page / frames) + scene[page]
        light = light + rng.poisson(ground)
        light = rng.gamma(light + 1e-12) if emccd else light + rng.normal(0, readout)
        video[page] = np.clip(200 + gain * (light + added[page]), 0, 65535).round()
    if flaws.clock or flaws.registration:
        video = flaws.edited(video).round().astype(np.uint16)
    truth = pd.DataFrame(np.vstack([np.empty((0, 5)), *rows]))
    truth.columns = ["traj_idx", "frame", "x", "y", "state"]
    video.flags.writeable = False
    return Movie(video, truth.astype({"traj_idx": int, "frame": int, "state": int}))


LASTING = {"lifetime": None, "K": (0.15,), "lit": 7}
KINDS = {
    "still": {"lifetime": None, "K": (0,), "photons": 400},
    "still, crowded": {"lifetime": None, "K": (0,), "lit": 35, "photons": 1500},
    "still, five frames": {"lifetime": None, "K": (0,), "lit": 25, "frames": 5},
    "still, large": {"lifetime": None, "K": (0,), "lit": 3, "width": 3.5, "photons": 9000},
    "large": LASTING | {"lit": 3, "width": 4, "photons": 9000},
    "colloids": LASTING | {"lit": 3, "width": 2.5, "colloids": 1, "background": 400},
    "dark colloids": LASTING | {"lit": 3, "width": 2, "colloids": -1, "background": 400},
    "still colloids": LASTING | {"K": (0,), "width": 1.6, "colloids": 1, "background": 400},
    "fiducials": LASTING | {"beads": 2},
    "noisy pixels": LASTING | {"noisy_pixels": 30},
    "blinking pixels": LASTING | {"blinking_pixels": 120},
    "dark EMCCD": LASTING | {"emccd": True, "gain": 80, "background": 0.05, "photons": 50},
    "stripes": LASTING | {"stripes": 7},
    "banding": LASTING | {"banding": 5},
    "hot column": LASTING | {"hot_column": 100},
    "clock": LASTING | {"clock": True},
    "registered": LASTING | {"registration": 6},
    "seam": LASTING | {"seam": 60},
    "rim": LASTING | {"nucleus": 150, "photons": 800},
    "creeping cell": LASTING | {"nucleus": 150, "photons": 800, "creep": 6},
    "mottled cell": {"mottle": 80, "photons": 900},
    "drifting cell": {"mottle": 80, "photons": 900, "drift": 4},
    "filaments": {"filaments": 60, "photons": 800},
}
"""The options of each kind of video that labs have reported trouble with."""


def twins(found, truth, gate=2.0):
    """For each found spot, the row of the true one that it matches, or −1."""
    twin, in_frame = np.full(len(found), -1), truth.groupby("frame").indices
    ours, theirs = found[["x", "y"]].to_numpy(), truth[["x", "y"]].to_numpy()
    for frame, own in found.groupby("frame").indices.items():
        other = in_frame.get(frame, np.empty(0, int))
        distance = scipy.spatial.distance.cdist(ours[own], theirs[other])
        a, b = scipy.optimize.linear_sum_assignment(distance.clip(max=gate))
        twin[own[a]] = np.where(distance[a, b] < gate, other[b], -1)
    return twin


def found_and_false(found, truth, shape, border=4):
    """The share of the true spots inside the border that are found, and the share that is false."""
    places, twin = truth[["y", "x"]].to_numpy(), twins(found, truth)
    inside = ((places > border) & (places < np.array(shape[-2:]) - 1 - border)).all(axis=1)
    return inside[twin[twin >= 0]].sum() / inside.sum(), (twin < 0).mean()


def score(found, truth, shape, border=4):
    """Both tables are in the order of track and frame. Spots near the edge don't count."""

    def within(table):
        places = table[["y", "x"]].to_numpy()
        return ((places > border) & (places < np.array(shape[-2:]) - 1 - border)).all(axis=1)

    def leaving(table, counts):
        return np.flatnonzero((np.diff(table["traj_idx"]) == 0) & counts[:-1] & counts[1:])

    twin, real = twins(found, truth), within(truth)
    ours = np.where(twin >= 0, real[twin], within(found))
    hits, made, true = ours & (twin >= 0), leaving(found, ours), leaving(truth, real)
    right = (np.isin(twin[made], true) & (twin[made + 1] == twin[made] + 1)).sum()
    missed = found[["x", "y"]].to_numpy()[hits] - truth[["x", "y"]].to_numpy()[twin[hits]]
    return Score(
        spots=hits.sum() / (ours.sum() + real.sum() - hits.sum()),
        links=right / (len(made) + len(true) - right),
        error=float(np.sqrt(np.square(missed).sum(axis=1).mean())),
    )
