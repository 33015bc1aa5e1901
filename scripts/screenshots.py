"""Rebuild the pictures in docs/images: xvfb-run -a python scripts/screenshots.py."""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import napari
import pandas as pd
import tifffile
from qtpy.QtWidgets import QApplication

from napari_biadd import simulate
from napari_biadd.data import sample
from napari_biadd.gui.launch import dock_of
from napari_biadd.gui.pages import reveal

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def settle(dock: Any) -> None:
    quiet_since = time.monotonic()
    while time.monotonic() - quiet_since < 0.5:
        QApplication.processEvents()
        time.sleep(0.005)
        if dock.session.busy or dock.layers.pending:
            quiet_since = time.monotonic()


def write_study(folder: Path) -> None:
    for number in range(10):
        condition, share = (("control", 0.35), ("treated", 0.6))[number // 5]
        leave, enter = 0.05 * (1 - share), 0.05 * share
        switching = [[1 - leave, leave], [enter, 1 - enter]]
        states = [(0.02, 0.6), (0.35, 1)]
        points = simulate(
            states, n_tracks=40, length=60, switching=switching, noise=0.1, seed=number
        )
        (folder / condition).mkdir(exist_ok=True)
        points.iloc[:, :4].to_csv(folder / condition / f"cell{number + 1}.csv", index=False)


def write_flawed(path: Path) -> None:
    points = simulate(
        [(0.0004, 0.5), (0.03, 1)],
        switching=0.015,
        n_tracks=8000,
        bleaching=1 / 20,
        frames=3000,
        field=12,
        focal_depth=0.7,
        exposure=1,
        noise=0.03,
        noise_spread=0.3,
        drift=(0.004, -0.002),
        search_radius=0.8,
    )
    points = points[["traj_idx", "frame", "x", "y", "uncertainty"]]
    points.rename(columns={"x": "x (µm)", "y": "y (µm)"}).to_csv(path, index=False)


def write_motors(path: Path) -> None:
    """They run more after a stimulus."""
    points = simulate(
        [(1e-4, 1)] * 2,
        speeds=[0, 0.05],
        switching=[[0.985, 0.015], [0.04, 0.96]],
        event=(300, [[0.95, 0.05], [0.02, 0.98]]),
        n_tracks=500,
        length=40,
        frames=600,
        field=30,
        noise=0.03,
    )
    points.iloc[:, :4].rename(columns={"x": "x (µm)", "y": "y (µm)"}).to_csv(path, index=False)


def write_time_lapses(folder: Path) -> Path:
    """By the simulator of the tests."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    import time_lapse

    rows = time_lapse.write(time_lapse.Lapse(cells=3, arrivals=3), 0, folder, pixel_size=1)
    pd.DataFrame(rows).to_csv(folder / "sheet.csv", index=False)
    return folder / "sheet.csv"


def write_droplets(folder: Path) -> Path:
    """Likewise."""
    import droplets

    scene = droplets.Droplets(molecules=4000)
    points, mask, _ = droplets.observe(scene, 4)
    points.rename(columns={"x": "x (µm)", "y": "y (µm)"}).to_csv(folder / "cell.csv", index=False)
    tifffile.imwrite(folder / "cell_mask.tif", mask)
    row = f"cell.csv,cell_mask.tif,{droplets.PIXEL},{scene.interval},{scene.exposure}"
    (folder / "sheet.csv").write_text(f"file,mask,pixel size,frame interval,exposure\n{row}\n")
    return folder / "sheet.csv"


def main(scratch: Path) -> None:
    IMAGES.mkdir(exist_ok=True)
    viewer = napari.Viewer()
    viewer.theme = "dark"
    viewer.window.resize(1366, 720)
    dock = dock_of(viewer)

    def panel(page: Any, name: str) -> None:
        reveal(page)
        settle(dock)
        dock.grab().save(str(IMAGES / f"{name}.png"))

    def show(path: Path) -> None:
        dock.open([path])
        settle(dock)
        dock.scales.hide()

    dock.open([sample.video_path()])
    settle(dock)
    dock.finding.begin()
    settle(dock)
    viewer.screenshot(str(IMAGES / "finder.png"), canvas_only=False, flash=False)
    dock.open([sample.video_path(), sample.tracks_path()])
    settle(dock)
    viewer.screenshot(str(IMAGES / "dock.png"), canvas_only=False, flash=False)
    viewer.theme = "light"
    panel(dock.tracks, "tracks")
    panel(dock.table, "table")
    for k in (1, 2, 3):
        dock.session.set_settings(k=k)
        settle(dock)
    panel(dock.tried, "tried")
    dock.session.set_settings(k="auto")
    dock.open([sample.tracks_path()])
    settle(dock)
    dock.scales.grab().save(str(IMAGES / "scales.png"))
    write_flawed(flawed := scratch / "flawed.csv")
    show(flawed)
    panel(dock.microscope, "corrections")
    write_motors(flawed)
    show(flawed)
    panel(dock.model, "kinds")
    panel(dock.course, "time")
    flawed.unlink()
    write_study(scratch)
    show(scratch)
    panel(dock.compare, "study")
    panel(dock.plots, "plots")
    with tempfile.TemporaryDirectory() as folder:
        show(write_time_lapses(Path(folder)))
        dock.notices.banners["question"].buttons["Open in its place"].click()
        settle(dock)
        panel(dock.residence, "residence")
        show(write_droplets(Path(folder)))
        dock.notices.banners["question"].buttons["Open in its place"].click()
        settle(dock)
        dock.session.set_settings(regions="1:nucleus,2-:droplet")
        reveal(dock.regions)
        settle(dock)
        dock.regions.maps.click()
        settle(dock)
        viewer.screenshot(str(IMAGES / "regions.png"), canvas_only=False, flash=False)
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
