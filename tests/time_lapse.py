"""Time-lapse movies of bound molecules, played frame by frame. Lengths are in µm, times in s.

It shares no formula with the fit, and can break each of the fit's assumptions.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_biadd import read_tracks
from napari_biadd.analysis.edits import Edits
from napari_biadd.analysis.recording.links import Links
from napari_biadd.analysis.residence.events import events_of
from napari_biadd.analysis.residence.times import Movie
from napari_biadd.analysis.segmentation import Segmenter
from napari_biadd.data.settings import Settings


@dataclass(frozen=True)
class Lapse:
    times: tuple = (2.0, 25.0)
    shares: tuple = (0.75, 0.25)  # Of the binding events.
    intervals: tuple = (0.2, 0.8, 2.5, 8.0)
    cells: int = 1  # At each interval.
    lit: float = 0.2
    frames: int = 300
    arrivals: float = 8.0  # That last until the next frame.
    bleaching: float = 0.05  # Per frame.
    uneven: float = 0.0  # The standard deviation of its logarithm between molecules.
    darkening: float = 0.04  # The chance per frame of going dark,
    dark_frames: float = 1.05  # and for how long on average.
    gaps: tuple = (2,)  # The missed frames that the tracker closes, at each interval in turn.
    reach: float = np.inf
    fewest_points: int = 2
    wander: float = 0.0008  # µm²/s, inside a well
    well: float = 0.25  # of this radius (root mean square along one axis).
    noise: float = 0.03
    cell_spread: float = 0.0  # The standard deviation between cells of ln τ and of ln bleaching.
    other_losses: float = 0.0  # Per second, as by drifting out of focus.
    activated: float = 0.0  # Molecules that are lit in each frame while they are bound already.
    field: float = 20.0


def film(lapse, interval, gap, rng):
    times = np.array(lapse.times) * np.exp(lapse.cell_spread * rng.normal())
    bleaching = lapse.bleaching * np.exp(lapse.cell_spread * rng.normal())
    shares, length = np.array(lapse.shares), lapse.frames * interval
    seen = shares @ np.minimum(times / interval, 1)
    before = min(10 * times.max(), 3 * length)
    count = rng.poisson(lapse.arrivals / seen * (before + length) / interval)
    arrival = rng.uniform(-before, length, count)
    departure = arrival + rng.exponential(rng.choice(times, count, p=shares))
    is_filmed = departure > np.maximum(np.ceil(arrival / interval), 0) * interval
    arrival, departure = arrival[is_filmed], departure[is_filmed]
    lit_at = (
        rng.integers(lapse.frames, size=round(lapse.activated * lapse.frames)) - 1e-6
    ) * interval
    visits = rng.choice(times, len(lit_at), p=shares * times / (shares @ times))
    arrival, departure = np.r_[arrival, lit_at], np.r_[departure, lit_at + rng.exponential(visits)]
    count = len(arrival)

    loss = bleaching * np.exp(lapse.uneven * rng.normal(size=count)) + lapse.other_losses * interval
    site, place = rng.uniform(0, lapse.field, (count, 2)), rng.normal(0, lapse.well, (count, 2))
    memory = np.exp(-lapse.wander * interval / lapse.well**2)
    is_bleached, is_dark = np.zeros((2, count), bool)
    track, last_frame, last_spot = np.zeros(count, int), np.full(count, -99), np.zeros((count, 2))
    rows, tracks = [], 0
    for frame in range(lapse.frames):
        now = frame * interval
        at = np.flatnonzero((arrival <= now) & (departure > now) & ~is_bleached)
        kick = rng.normal(0, lapse.well * np.sqrt(1 - memory**2), (len(at), 2))
        place[at] = memory * place[at] + kick
        stays_dark = 1 - 1 / lapse.dark_frames
        is_dark[at] = rng.random(len(at)) < np.where(is_dark[at], stays_dark, lapse.darkening)
        is_bleached[at] = rng.exponential(size=len(at)) < loss[at]
        at = at[~is_dark[at]]
        spot = site[at] + place[at] + rng.normal(0, lapse.noise, (len(at), 2))
        too_far = np.linalg.norm(spot - last_spot[at], axis=1) > lapse.reach
        new = at[too_far | (frame - last_frame[at] > gap + 1)]
        track[new], tracks = tracks + np.arange(len(new)), tracks + len(new)
        last_frame[at], last_spot[at] = frame, spot
        rows.append(np.column_stack([track[at], np.full(len(at), frame), spot]))
    points = pd.DataFrame(np.vstack(rows), columns=["traj_idx", "frame", "x", "y"])
    points = points.astype({"traj_idx": int, "frame": int}).sort_values(["traj_idx", "frame"])
    return points[points.groupby("traj_idx")["frame"].transform("size") >= lapse.fewest_points]


def films(lapse, seed):
    """(interval, points) of each cell."""
    rng = np.random.default_rng(seed)
    return [
        (interval, film(lapse, interval, lapse.gaps[place % len(lapse.gaps)], rng))
        for place, interval in enumerate(lapse.intervals)
        for _ in range(lapse.cells)
    ]


def as_movies(filmed, lit):
    """For the fit of residence times alone, with every track taken as bound."""
    movies = []
    for number, (interval, points) in enumerate(filmed):
        tracks = read_tracks(points)
        steps = Segmenter(tracks).pipeline(Settings(corrections="length"), Edits()).steps
        events = events_of(Links(tracks, steps), steps.span > 0, 0, interval, lit, False)
        movies.append(Movie(f"cell{number}", f"cell{number}", events))
    return tuple(movies)


def movies(lapse, seed):
    return as_movies(films(lapse, seed), lapse.lit)


def write(lapse, seed, folder, name="slow", **labels):
    """Write the movies, and return their rows of a sample sheet."""
    rows = []
    for number, (interval, points) in enumerate(films(lapse, seed)):
        points.round(4).to_csv(folder / f"{name}{number}.csv", index=False)
        timing = {"frame_interval (s)": interval, "exposure": f"{lapse.lit * 1000:g} ms"}
        rows.append({"file": f"{name}{number}.csv", **timing, **labels})
    return rows
