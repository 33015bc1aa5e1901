"""Molecules that bind and diffuse by where they are, with a mask of that. In µm and s.

None of it is the fitted model: switches and edges fall within frames, light is gathered over the
exposure, and molecules leave the focus.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

TICKS, PIXEL, SHAPE = 8, 0.12, (72, 90)


@dataclass(frozen=True)
class Droplets:
    """Each pair is for the nucleus, which has label 1, and for the droplets, from label 2 up."""

    free_D: tuple = (2.5, 0.8)
    binding: tuple = (2.0, 7.0)
    unbinding: tuple = (5.0, 5.0)
    noise: tuple = (0.03, 0.03)
    bound_D: float = 0.015
    radius: float = 0.85
    patchiness: float = 0.0
    """The standard deviation of ln D and of ln binding from place to place, whatever the mask."""
    molecules: int = 2500
    lifetime: float = 16.0
    interval: float = 0.012
    exposure: float = 0.5
    depth: float = np.inf

    @property
    def D_over_a_frame(self):
        """The walls of the field shorten the nucleus's steps (Mitra et al., 1993)."""
        rim = 2 * (1 / SHAPE[0] + 1 / SHAPE[1]) / PIXEL
        lost = 2 / (3 * np.sqrt(np.pi)) * rim * np.sqrt(self.free_D[0] * self.interval)
        return self.free_D[0] * (1 - lost), self.free_D[1]

    @property
    def settings(self):
        scales = {"length_unit": "um", "pixel_size": PIXEL, "frame_interval": self.interval}
        return scales | {"exposure": self.exposure, "regions": "1:nucleus,2-:droplet"}


def mask_of(scene, rng):
    pixels, mask = np.moveaxis(np.indices(SHAPE), 0, -1), np.ones(SHAPE, np.uint8)
    for label, centre in enumerate(rng.uniform(6, np.subtract(SHAPE, 6), (7, 2)), start=2):
        mask[np.linalg.norm(pixels - centre, axis=-1) * PIXEL < scene.radius] = label
    return mask


def observe(scene, seed):
    """The tracks, the mask, and the bound share of all molecules in each of the two regions."""
    rng, tick, count = np.random.default_rng(seed), scene.interval / TICKS, scene.molecules
    mask, far = mask_of(scene, rng), (np.array(SHAPE) - 1) * PIXEL
    patches = gaussian_filter(rng.normal(size=(2, *SHAPE)), (0, 6, 6), mode="wrap")
    factors, inside = np.exp(scene.patchiness * patches / patches.std()), (mask > 1).astype(int)
    D, on = np.array([scene.free_D, scene.binding])[:, inside] * factors
    off = np.take(scene.unbinding, inside)
    # In the steady state, free molecules are as dense as 1/D, and bound ones on/off times that.
    density = np.array([1 / D, on / off / D])
    cell = rng.choice(density.size, count, p=density.ravel() / density.sum())
    is_bound, *start = np.unravel_index(cell, density.shape)
    place = (np.transpose(start) + rng.uniform(-0.5, 0.5, (count, 2))) * PIXEL
    is_bound, z = is_bound.astype(bool), rng.uniform(-1.5, 1.5, count)
    lives = np.minimum(rng.geometric(1 / scene.lifetime, count), 80)
    first, lit, rows = (
        rng.integers(3 * count, size=count),
        max(round(scene.exposure * TICKS), 1),
        [],
    )
    for frame in range(lives.max()):
        light = np.zeros((count, 2))
        is_seen = (lives > frame) & (np.abs((z + 1.5) % 3 - 1.5) < scene.depth / 2)
        for moment in range(TICKS):
            place = far - np.abs(far - np.abs(place))
            at = tuple(np.rint(place / PIXEL).astype(int).T)
            light += place * (moment < lit) / lit
            is_bound ^= rng.random(count) < tick * np.where(is_bound, off[at], on[at])
            step = np.sqrt(2 * tick * np.where(is_bound, scene.bound_D, D[at]))
            place, z = place + rng.normal(size=(count, 2)) * step[:, None], z + rng.normal(0, step)
        light += rng.normal(size=(count, 2)) * np.take(scene.noise, inside[at])[:, None]
        rows.append(np.c_[np.arange(count), first + frame, light[:, ::-1]][is_seen])
    points = pd.DataFrame(np.vstack(rows), columns=["traj_idx", "frame", "x", "y"])
    points = points.astype({"traj_idx": int, "frame": int}).sort_values(["traj_idx", "frame"])
    points["traj_idx"] = (points["traj_idx"].diff().ne(0) | points["frame"].diff().ne(1)).cumsum()
    shares = [density[1, inside == r].sum() / density[:, inside == r].sum() for r in (0, 1)]
    return points.reset_index(drop=True).round(4), mask, shares
