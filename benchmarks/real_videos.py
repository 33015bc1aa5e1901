"""Our tracks beside those published with the videos of ../shared/real/video_pairs.

Only sim_andi2's are the truth. The others are another tracker's.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
from common import CASES, TRACK_COLUMNS, show
from matplotlib.figure import Figure

from napari_biadd import BiaddError, analyze, read_tracks, track
from napari_biadd.io.video import open_video

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from movies import score, twins

REAL = CASES.parent / "real"
PAIRS = {
    "real_sample2": ("video_first50.tiff", "../../biadd/inputs/sample2_traces.csv"),
    "real_sample7": ("video.tiff", "sample7_traces.csv"),
    "palmtracer_stack": ("stack.tif", "stack-tracking.csv"),
    "sim_sample3": ("video.tiff", "sample3_traces.csv"),
    "sim_faketracks": ("FakeTracks_stacked.tif", "../../isbi_xml/FakeTracks_ISBI.xml"),
    "sim_andi2": ("video_zlib.tiff", "trajs_exp_1_fov_0.csv"),
}
GATE = 10
"""Frames within which a changepoint is found, as in the AnDi challenge."""


def published(name: str, frames: int) -> pd.DataFrame:
    tracks = read_tracks(REAL / "video_pairs" / name / PAIRS[name][1])
    points = tracks.points.assign(traj_idx=tracks.track, frame=tracks.frames - tracks.first_frame)
    if name == "sim_andi2":  # Its field is turned and shifted, and its first page is a mask.
        points = points.assign(x=points["y"] - 50, y=points["x"] - 68, frame=points["frame"] + 1)
    return points[points["frame"] < frames].reset_index(drop=True)


def agreement(ours: pd.DataFrame, theirs: pd.DataFrame, shape: tuple[int, ...]) -> dict[str, float]:
    twin = twins(ours, theirs)
    shared = (np.diff(ours["traj_idx"]) == 0) & (twin[:-1] >= 0) & (twin[1:] >= 0)
    labels = theirs["traj_idx"].to_numpy()[twin]
    return {
        "their spots": len(theirs),
        "ours": len(ours),
        "theirs found": (twin >= 0).sum() / len(theirs),
        "same track": (np.diff(labels) == 0)[shared].mean(),
        **score(ours, theirs, shape)._asdict(),
    }


def changepoint_score(points: pd.DataFrame, truth: pd.DataFrame) -> float:
    """The Jaccard index. Each of our changepoints belongs to the molecule that its spot shows."""
    found = analyze(points).points
    molecule = np.r_[truth["traj_idx"], -1][twins(found, truth)]
    ours = (found.groupby("traj_idx")["segment"].diff().fillna(0) != 0).to_numpy()
    true = truth.groupby("traj_idx")[["alpha", "D"]].diff().fillna(0).any(axis=1).to_numpy()
    apart = np.abs(found["frame"].to_numpy()[ours, None] - truth["frame"].to_numpy()[true])
    near = (apart < GATE) & (molecule[ours, None] == truth["traj_idx"].to_numpy()[true])
    hits = near[scipy.optimize.linear_sum_assignment(near, maximize=True)].sum()
    return float(hits / (ours.sum() + true.sum() - hits))


def overlay(video: np.ndarray, ours: pd.DataFrame, theirs: pd.DataFrame, path: Path) -> None:
    """The frames that differ most. Ours are circles, and theirs squares."""
    frames = np.r_[ours["frame"][twins(ours, theirs) < 0], theirs["frame"][twins(theirs, ours) < 0]]
    figure = Figure((18, 7), layout="constrained")
    for axes, page in zip(figure.subplots(1, 3), np.argsort(-np.bincount(frames)), strict=False):
        axes.imshow(video[page], "gray", vmax=np.quantile(video[page], 0.999))
        for table, marker, colour in ((ours, "o", "orange"), (theirs, "s", "deepskyblue")):
            spots = table[table["frame"] == page]
            axes.scatter(spots["x"], spots["y"], 200, "none", marker=marker, edgecolors=colour)
        axes.set_title(f"Frame {page}")
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--overlays", type=Path, help="a folder for pictures of the differences")
    folder, rows = parser.parse_args().overlays, {}
    for name, (file, _) in PAIRS.items():
        video = np.asarray(open_video(REAL / "video_pairs" / name / file).channels[0])
        try:
            tracks, theirs = track(video), published(name, len(video))
        except BiaddError as error:
            print(name, error, sep="\n  ")
            continue
        rows[name] = agreement(tracks.points, theirs, video.shape)
        print(name, tracks.tracking, *tracks.warnings, sep="\n  ")
        if folder:
            overlay(video, tracks.points, theirs, folder / f"{name}.png")
    show("Agreement", pd.DataFrame(rows).T)
    sources = {"from the video": tracks.points, "from the true tracks": theirs[TRACK_COLUMNS]}
    show("sim_andi2", {name: {"JSC": changepoint_score(p, theirs)} for name, p in sources.items()})
