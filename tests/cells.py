"""Molecules in a nucleus under a thin sheet of light, seen by their photons. In µm and s.

None of it is the fitted model: switches fall between frames, the error follows depth, brightness
and smear without any levels, dyes blink, some fits fail, and a tracker links what it finds.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from napari_biadd import simulate
from napari_biadd.simulation.microscope import Flaws, tracked

TICKS = 5
"""To a frame."""


@dataclass(frozen=True)
class Cell:
    states: tuple = ((0.003, 0.55), (3.5, 1.0))
    """(K in µm²/s^α, α)"""
    occupancy: tuple = (0.45, 0.55)
    exchange: float = 4.0
    """Per s. A state is entered at this rate times its occupancy."""
    interval: float = 0.008
    exposure: float = 0.8
    molecules: int = 9000
    lifetime: float = 22.0
    """Frames, until a molecule bleaches."""
    photons: float = 330.0
    brightness: float = 0.35
    """The standard deviation of ln photons between molecules."""
    sheet: float = 0.7
    """The standard deviation of the light's profile along z."""
    width: float = 0.12
    rayleigh: float = 0.35
    """Of a spot: its standard deviation in focus, and the depth at which its area has doubled."""
    background: float = 3.0
    pixel: float = 0.13
    threshold: float = 8.0
    blinking: float = 0.03
    failed_fits: float = 0.004
    false_spots: float = 0.2
    """In a frame."""
    field: float = 13.0
    height: float = 4.0
    radius: float = 0.9

    @property
    def D(self):
        return np.array([K * self.interval ** (alpha - 1) for K, alpha in self.states])

    @property
    def dwell(self):
        return 1 / (self.exchange * (1 - np.array(self.occupancy)))

    @property
    def settings(self):
        return {"length_unit": "um", "frame_interval": self.interval, "exposure": self.exposure}


def _positions(cell, rng):
    """One row for each frame of each molecule, with its mean place while the camera is open."""
    tick, k = cell.interval / TICKS, len(cell.states)
    lives = np.minimum(rng.geometric(1 / cell.lifetime, cell.molecules), 300)
    redrawn = -np.expm1(-cell.exchange * tick) if cell.exchange else 1e-9
    fine = simulate(
        [(K * tick**alpha, alpha) for K, alpha in cell.states],
        n_tracks=cell.molecules,
        length=lives * TICKS,
        switching=(1 - redrawn) * np.eye(k) + redrawn * np.array(cell.occupancy),
        dimensions=3,
        seed=int(rng.integers(2**31)),
    )
    lit = fine[["x", "y", "z"]].to_numpy().reshape(-1, TICKS, 3)[:, : round(cell.exposure * TICKS)]
    frames = fine.iloc[::TICKS].reset_index(drop=True)
    frames[["x", "y", "z"]] = lit.mean(axis=1)
    return frames.assign(
        frame=frames["frame"] // TICKS, smear=lit[..., :2].var(axis=1).mean(axis=1)
    )


def observe(cell, seed):
    """The tracks, with each spot's `uncertainty`, `photons`, true `state` and `molecule`."""
    rng = np.random.default_rng(seed)
    spots = _positions(cell, rng)
    molecule, count, duration = spots["traj_idx"].to_numpy(), len(spots), 2 * cell.molecules
    spots["frame"] += rng.integers(duration, size=cell.molecules)[molecule]
    z = spots.pop("z") + rng.uniform(0, cell.height, cell.molecules)[molecule]
    z = np.abs((z + cell.height) % (2 * cell.height) - cell.height) - cell.height / 2
    gain = rng.lognormal(0, cell.brightness, cell.molecules)[molecule]
    photons = rng.poisson(cell.photons * gain * np.exp(-((z / cell.sheet) ** 2) / 2)) + 1.0
    area = cell.width**2 * (1 + (z / cell.rayleigh) ** 2) + spots.pop("smear") + cell.pixel**2 / 12
    # Mortensen et al., Nature Methods 7, 377 (2010), for least squares.
    dark = 8 * np.pi * area * cell.background**2 / (photons * cell.pixel**2)
    sigma = np.sqrt(area / photons * (16 / 9 + dark)).to_numpy()
    failed = np.where(rng.random(count) < cell.failed_fits, 6, 1)
    spots[["x", "y"]] += rng.normal(size=(count, 2)) * (sigma * failed)[:, None]
    spots[["x", "y"]] += rng.uniform(0, cell.field, (cell.molecules, 2))[molecule]
    contrast = photons * cell.pixel / (cell.background * np.sqrt(4 * np.pi * area))
    found = rng.random(count) < expit(1.5 * (contrast - cell.threshold)) * (1 - cell.blinking)
    spots = spots.assign(uncertainty=sigma * rng.lognormal(-0.1, 0.15, count), photons=photons)

    false = pd.DataFrame({"frame": rng.integers(duration, size=int(cell.false_spots * duration))})
    false[["x", "y"]] = rng.uniform(0, cell.field, (len(false), 2))
    false = false.assign(
        traj_idx=-1 - false.index, segment=0, state=-1, uncertainty=0.08, photons=90
    )
    spots = pd.concat([spots[found], false], ignore_index=True).drop(columns=["alpha", "K"])
    tracker = Flaws(field=cell.field, search_radius=cell.radius, longest_gap=1, min_points=2)
    return tracked(spots, tracker).round(4)
