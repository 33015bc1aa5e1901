"""The tracker's time beside trackpy's, a long video's time and memory, and videos with flaws.

The movies are those of ../shared/tools/movie.py, if it is there, and our own.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import warnings
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from common import CASES, seconds, show

from napari_biadd import BiaddError, analyze, track
from napari_biadd.data.threads import CORES

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
sys.path.insert(0, str(CASES.parent / "tools"))
from movie_flaws import Flaws
from movies import KINDS, film, found_and_false, score

OURS = {
    "Airy, sparse": {"lit": 15},
    "Airy, dim EMCCD": {"lit": 15, "photons": 220, "emccd": True, "gain": 40},
    "Airy, dense": {"lit": 90},
}
BLOCK = 100
"""Frames of the long video that are made at once."""
DRAWS, FOUND, FALSE = 10, 0.85, 0.1
"""Of each kind of video. It is right if that share of the spots is found, and so few are false."""
STRENGTHS = {field.name for field in fields(Flaws)} - {"clock"}


def movies(seed: int) -> dict[str, tuple[np.ndarray, pd.DataFrame]]:
    own = {name: film(seed, 300, (112, 128), **optics) for name, optics in OURS.items()}
    if not CASES.is_dir():
        return own
    import movie

    return {name: movie.film(m, [seed, *name.encode()]) for name, m in movie.MOVIES.items()} | own


def with_trackpy(video: np.ndarray, spots: int, processes: int) -> pd.DataFrame:
    """It is told how many spots there are."""
    import trackpy

    trackpy.quiet()
    warnings.simplefilter("ignore", RuntimeWarning)
    found = trackpy.batch(video, 7, processes=processes).nlargest(spots, "mass")
    linked = trackpy.link(found, 5, memory=1, adaptive_stop=1)
    return linked.rename(columns={"particle": "traj_idx"}).sort_values(["traj_idx", "frame"])


def side_by_side(seed: int) -> None:
    track(film().video), with_trackpy(film().video, 250, 1)
    rows = {}
    for name, (video, truth) in movies(seed).items():
        ours = min(seconds(lambda v=video: track(v)) for _ in range(3))
        theirs = min(
            seconds(lambda v=video, t=truth, p=processes: with_trackpy(v, len(t), p))
            for processes in (1, CORES, CORES)
        )
        tracks = track(video)
        K = analyze(tracks).states["K"].round(3).tolist()
        scores = score(tracks.points, truth, video.shape)._asdict()
        rows[name] = {"s": ours, "trackpy s": theirs, "ratio": theirs / ours, **scores, "K": K}
    show(f"On {CORES} cores", pd.DataFrame.from_dict(rows, orient="index"))


def write_long(path: Path, frames: int, seed: int) -> None:
    blocks = (film.__wrapped__(seed + n, BLOCK, (512, 512), 100) for n in range(frames // BLOCK))
    pages = (page for block in blocks for page in block.video)
    tifffile.imwrite(path, pages, shape=(frames, 512, 512), dtype="uint16")


def measure(path: Path) -> dict[str, float]:
    track(film().video)
    found = []
    took = seconds(lambda: found.append(len(track(path).points)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {"file GB": path.stat().st_size / 2**30, "spots": found[0], "s": took, "peak GB": peak}


def long_videos(seed: int) -> None:
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for frames in (200, 2000):
            path = Path(folder, f"{frames}.tif")
            for work, arguments in ((write_long, (path, frames, seed)), (measure, (path,))):
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    rows[frames] = pool.apply(work, arguments)
    show("Frames of 512 × 512, with 100 molecules in each", pd.DataFrame(rows).T)


def varied(options: dict, seed: int) -> dict:
    """With another size and length, other optics, and flaws from 0.55 to 1.8 times as strong."""
    rng = np.random.default_rng([seed, 5])

    def factor(spread: float) -> float:
        return float(np.exp(rng.uniform(-spread, spread)))

    wider = factor(0.25)
    usual = {"frames": int(rng.integers(20, 90)), "gain": 2 * factor(0.8)}
    optics = {
        "width": options.get("width", 1.2) * wider,
        "photons": options.get("photons", 600) * wider * factor(0.35),
        "background": options.get("background", 10) * factor(0.5),
        "shape": tuple(rng.integers(64, 110, 2).tolist()),
    }
    flaws = {name: value * factor(0.6) for name, value in options.items() if name in STRENGTHS}
    return usual | options | optics | flaws


def with_flaws(seed: int) -> None:
    rows = []
    for kind, options in KINDS.items():
        for draw in range(seed, seed + DRAWS):
            video, truth = film.__wrapped__(draw, **varied(options, draw))
            try:
                tracks = track(video)
                found, false = found_and_false(tracks.points, truth, video.shape)
                said = bool(tracks.doubts)
            except BiaddError:
                found, false, said = 0.0, 0.0, True
            right = found >= FOUND and false <= FALSE
            rows.append((kind, right, not (right or said), right and said, found, false))
    names = ["right", "wrong, unsaid", "right, doubted", "found", "false"]
    kinds = pd.DataFrame(rows, columns=["kind", *names]).groupby("kind", sort=False)
    show(f"Of {DRAWS} draws", kinds[names[:3]].sum().join(kinds[names[3:]].mean()))


if __name__ == "__main__":
    parts = {"flaws": with_flaws, "long": long_videos, "trackpy": side_by_side}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--seed", type=int, default=5000)
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options.seed)
