import re
import zlib
from pathlib import Path

import imageio.v2 as imageio
import numpy as np
import pandas as pd

from napari_biadd import simulate
from napari_biadd.data.arrays import run_offsets
from napari_biadd.data.palette import STATE_COLOURS
from napari_biadd.data.steps import Steps

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
STATES = [(0.02, 0.6), (0.5, 1.0)]


def plain(points):
    """Without the truth."""
    return points[[name for name in ("traj_idx", "frame", "x", "y", "z") if name in points]].copy()


def steps_of(points):
    positions = plain(points).iloc[:, 2:].to_numpy(float)
    offsets = run_offsets(points["traj_idx"].to_numpy())
    return Steps.from_points(offsets, points["frame"].to_numpy(), positions)


def write_cells(folder, bound_shares, n_tracks=30):
    """A file for each share of time in the slow state, and their names."""
    folder.mkdir(parents=True, exist_ok=True)
    names = []
    for number, share in enumerate(bound_shares):
        leave, enter = 0.05 * (1 - share), 0.05 * share
        switching = [[1 - leave, leave], [enter, 1 - enter]]
        points = simulate(
            STATES, n_tracks=n_tracks, length=80, switching=switching, noise=0.1, seed=number
        )
        names.append(f"cell{number}.csv")
        plain(points).to_csv(folder / names[-1], index=False)
    return names


def same_tables(first, second, names=("points", "segments", "states", "transitions")):
    for name in names:
        tables = (pd.read_csv(folder / f"{name}.csv") for folder in (first, second))
        pd.testing.assert_frame_equal(*tables, rtol=1e-5, atol=2e-6)


def render(points, frames, shape=(64, 80), seed=0):
    """A noisy video with a spot at each (frame, y, x)."""
    video = np.full((frames, *shape), 5.0)
    for frame, y, x in points[["frame", "y", "x"]].to_numpy():
        rows, columns = (
            np.exp(-((np.arange(n) - c) ** 2) / 3) for n, c in zip(shape, (y, x), strict=True)
        )
        video[int(frame)] += 80 * np.outer(rows, columns)
    return np.random.default_rng(seed).poisson(video).astype(np.uint16)


def scattered(n_tracks=12, length=40, seed=0):
    """Tracks spread over a field of 64 × 80 pixels."""
    points = simulate(
        STATES, n_tracks=n_tracks, length=length, switching=0.04, noise=0.1, seed=seed
    )
    origins = np.random.default_rng(seed).uniform([12, 12], [68, 52], (n_tracks, 2))
    points[["x", "y"]] += origins[points["traj_idx"]]
    return plain(points)


def colours_in(path):
    """The colours that a figure or a movie's last image is drawn with, as (n, 3) of 0 to 255."""
    content = path.read_bytes()
    if path.suffix == ".svg":
        return np.array(
            [list(bytes.fromhex(c.decode())) for c in re.findall(rb"#([0-9a-f]{6})\b", content)]
        )
    if path.suffix == ".pdf":
        streams = re.findall(rb"stream\n(x.*?)endstream", content, re.S)
        drawing = b"".join(zlib.decompressobj().decompress(stream) for stream in streams)
        return 255 * np.array(
            re.findall(rb"([\d.]+)\s([\d.]+)\s([\d.]+)\s(?:rg|RG)", drawing), float
        )
    with imageio.get_reader(path) as images:
        *_, last = images
    return np.asarray(last)[..., :3].reshape(-1, 3).astype(int)


def shows_both_states(path):
    found = colours_in(path)
    wanted = (np.array(list(bytes.fromhex(colour[1:]))) for colour in STATE_COLOURS[:2])
    return all(np.abs(found - colour).max(axis=1).min() < 40 for colour in wanted)
