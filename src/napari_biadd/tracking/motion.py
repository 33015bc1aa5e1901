"""What the linker expects of molecules, and its fit: link, fit, and link again.

Molecules switch between a few Brownian states, go dark for some frames, bleach, and keep their
brightness. Each round weighs every possible link by its probability, so that the fit doesn't
inherit the habit of choosing the nearest spot. That is expectation–maximisation.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats, Mask, Progress
from napari_biadd.tracking._kernels import beliefs
from napari_biadd.tracking.candidates import GRADES, Candidates, Localisations

_FIRST_STEPS = (0.15, 0.45, 0.75)
"""Quantiles of the distance to the nearest spot in the next frame, at which the states start.
Three states cover bound, slow and fast; with fewer kinds of motion, some of them coincide."""
_FIRST_ROUNDS, _ROUNDS = 8, 20
_SETTLED = 0.005
"""The relative change in a round at which the fit ends. Links depend only weakly on the model."""
_SWEEPS = 5
_NEGLIGIBLE = 1e-5
"""The probability under which a link leaves the fit, once the first rounds have settled."""
_FEWEST_LINKS = 10
"""On which the fastest state must rest."""
_BEYOND_REACH = 1e-4
"""The share of all steps that may be longer than the reach."""
_BRIGHTNESS_JUMPS = 0.1
"""The share of links at which the brightness says nothing, as when spots blink or overlap."""
_NEIGHBOURS, _MOST_MARKS, _GRID = 40, 20_000, 80
"""The density of new tracks is that of the nearest 40 in a sample, on a grid of 80 cells a side."""
_FEWEST_MOLECULES = 3
"""In a frame."""
_MOST_ENDS = 0.7
"""The chance that a track ends at a spot. Beyond it, the spots count as standing alone."""


@dataclass(frozen=True)
class Motion:
    variances: Floats
    """(k,): of a step along one axis, over one frame and without noise. That is 2D."""
    initial: Floats
    switching: Floats
    spans: Floats
    """The chance that a track goes on after 1, 2, … frames, if it does."""
    end: float
    births: float
    """The share of the spots that begin a track."""
    strays: Floats
    """(grades,): the false spots of each grade, for each true one of that grade."""
    steadiness: float
    """The correlation of ln photons between a molecule's frames."""

    @property
    def figures(self) -> Floats:
        """What matters most to the links."""
        return np.array(
            [self.variances.max(), self.variances @ self.initial, self.end, self.births]
        )

    def reach(self, noise: float, dimensions: int) -> float:
        """The step over one frame that hardly any molecule exceeds."""
        variances = self.variances + noise
        lengths = np.sqrt(variances.max()) * np.linspace(0, 6, 300)
        tails = scipy.special.chdtrc(dimensions, lengths[:, None] ** 2 / variances) @ self.initial
        return float(lengths[(tails > _BEYOND_REACH).sum()])


class Beliefs(NamedTuple):
    links: Floats
    """(links, k): the probability that each is true, and was taken in each state."""
    alone: Floats
    """(spots,)"""
    switches: Floats
    """(k, k)"""

    @property
    def chances(self) -> Floats:
        """(links,): that each is true. NumPy's own sum is slow along so short an axis."""
        return np.asarray(np.einsum("lk->l", self.links))


def first_motion(links: Candidates, density: Floats, longest_span: int) -> Motion:
    """Enough to tell how far to look. `density` is that of a frame's spots, around each spot."""
    motion, messages = _first_guess(links, longest_span), _silence(links)
    for _ in range(_FIRST_ROUNDS):
        motion = _best_for(links, _believe(links, density, motion, messages, sweeps=2), motion)
    return motion


def fit_motion(links: Candidates, density: Floats, motion: Motion, progress: Progress) -> Motion:
    """From the first one."""
    messages = _silence(links)
    for done in range(_ROUNDS):
        progress("Learning how the spots move", done / _ROUNDS)
        found = _believe(links, density, motion, messages, sweeps=1 if done else 4)
        before, motion = motion, _best_for(links, found, motion)
        motion = _without_flukes(motion, np.einsum("lk->k", found.links))
        if not done:
            kept = found.chances > _NEGLIGIBLE
            links, messages = links.only(kept), beliefs.Messages(*(one[kept] for one in messages))
        if np.abs(np.log(motion.figures / before.figures)).max() < _SETTLED:
            break
    return motion


def _without_flukes(motion: Motion, links: Floats) -> Motion:
    """A few strangers always line up by chance, and a broad state of their own would link them."""
    trusted = links >= min(_FEWEST_LINKS, links.max())
    return replace(motion, variances=np.minimum(motion.variances, motion.variances[trusted].max()))


def link_probabilities(links: Candidates, density: Floats, motion: Motion) -> Floats:
    messages = _silence(links)
    chances = _believe(links, density, motion, messages, sweeps=2).chances
    kept = chances > _NEGLIGIBLE
    messages = beliefs.Messages(*(one[kept] for one in messages))
    chances[kept] = _believe(links.only(kept), density, motion, messages, _SWEEPS).chances
    return np.asarray(chances)


def spot_density(spots: Localisations, pioneers: Mask, area: float | None) -> Floats:
    """(spots,): how many spots a frame holds there, in a unit of area or of volume.

    Molecules fill a cell and not the field, and taking them for sparser would link strangers. The
    map is drawn from `pioneers`, which have no spot close before them, so that a molecule that
    stays in place counts once. A few molecules map nothing but their own paths, so where the
    field's `area` is known, the map is drawn halfway to an even one, on a log scale.
    """
    positions, dimensions = spots.positions, spots.positions.shape[1]
    low, extent = positions.min(axis=0), np.ptp(positions, axis=0)
    extent = np.maximum(extent, extent.max() / _GRID) + 1e-9 * np.abs(low) + 1e-30
    cell = np.minimum((positions - low) / extent * _GRID, _GRID - 1).astype(np.int64)
    occupied, place = np.unique(
        np.ravel_multi_index(cell.T, [_GRID] * dimensions), return_inverse=True
    )
    centres = (
        low
        + (np.column_stack(np.unravel_index(occupied, [_GRID] * dimensions)) + 0.5) * extent / _GRID
    )
    marks = positions[pioneers][:: 1 + pioneers.sum() // _MOST_MARKS]
    tree = scipy.spatial.KDTree(marks)
    radius = tree.query(centres, [min(_NEIGHBOURS, len(marks))], workers=-1)[0][:, 0]
    count = np.full(len(radius), min(_NEIGHBOURS, len(marks)))
    if (packed := radius < extent.max() / _GRID).any():  # The map can be no finer than its cells.
        radius[packed] = extent.max() / _GRID
        count[packed] = tree.query_ball_point(centres[packed], radius[packed], return_length=True)
    # A cube of the ball's volume, so that it is easily cut off at the edges of the field.
    half = radius[:, None] * (np.pi / 4 if dimensions == 2 else np.pi / 6) ** (1 / dimensions)
    volume = (np.minimum(centres + half, low + extent) - np.maximum(centres - half, low)).prod(1)
    share = count / len(marks) / volume
    # The spots of the frames around, as their number falls with bleaching.
    first, last = (
        np.searchsorted(spots.time, spots.time + by) for by in (-_NEIGHBOURS, _NEIGHBOURS + 1)
    )
    window = (
        np.minimum(spots.time + _NEIGHBOURS, spots.time[-1])
        - np.maximum(spots.time - _NEIGHBOURS, spots.time[0])
        + 1
    )
    molecules = max(len(positions) / len(np.unique(spots.time)), 1)
    if area and molecules < _FEWEST_MOLECULES:
        share = np.sqrt(share / area)
    return np.asarray(share[place] * (last - first) / window)


def _silence(links: Candidates) -> beliefs.Messages:
    return beliefs.Messages(*np.zeros((2, len(links.tail), len(_FIRST_STEPS))))


def _first_guess(links: Candidates, longest_span: int) -> Motion:
    nearest, k = np.full(len(links.spots.time), np.inf), len(_FIRST_STEPS)
    np.minimum.at(nearest, links.tail, links.square / links.span)
    nearest = nearest[np.isfinite(nearest)]
    squares = np.maximum(np.quantile(nearest, _FIRST_STEPS), nearest.mean() * 1e-6 + 1e-30)
    spans = 0.1 ** np.arange(longest_span)
    return Motion(
        variances=squares / links.spots.positions.shape[1],
        initial=np.full(k, 1 / k),
        switching=0.85 * np.eye(k) + 0.15 / k,
        spans=spans / spans.sum(),
        end=0.15,
        births=0.15,
        strays=np.full(GRADES, 0.1),
        steadiness=0.0,
    )


def _believe(
    links: Candidates, density: Floats, motion: Motion, messages: beliefs.Messages, sweeps: int
) -> Beliefs:
    """The messages are improved in place."""
    variance, dimensions = _step_variances(links, motion), links.spots.positions.shape[1]
    likelihood = np.exp(-links.square[:, None] / (2 * variance))
    likelihood /= (2 * np.pi * variance) ** (dimensions / 2)
    likelihood *= (motion.spans[links.span - 1] * _brightness_odds(links, motion))[:, None]
    # Whatever is there in the first frame is new, and whatever is there in the last ends.
    at_first = links.spots.time == links.spots.time[0]
    birth = density * np.where(at_first, 1, motion.births)
    alone = density * motion.strays[links.spots.grade] + birth * motion.end
    weights = beliefs.Weights(
        np.ascontiguousarray(likelihood), birth, alone, motion.initial, motion.switching, motion.end
    )
    for _ in range(sweeps):
        beliefs.sweep(links.graph, weights, messages)
    found = Beliefs(
        np.zeros(likelihood.shape), np.zeros(len(birth)), np.zeros_like(motion.switching)
    )
    beliefs.read_beliefs(links.graph, weights, messages, *found)
    return found


def _step_variances(links: Candidates, motion: Motion) -> Floats:
    """(links, k), but laid out state by state, so that NumPy's loops are the long ones."""
    return np.asarray(np.outer(motion.variances, links.span) + links.noise).T


def _brightness_odds(links: Candidates, motion: Motion) -> Floats:
    """How much likelier two brightnesses are in one molecule than in two."""
    rho, brightness = motion.steadiness, links.spots.brightness

    def odds(before: Floats, after: Floats) -> Floats:
        exponent = (2 * rho * before * after - rho**2 * (before**2 + after**2)) / (2 * (1 - rho**2))
        return np.asarray(np.exp(np.minimum(exponent, 3)))

    known = brightness[np.isfinite(brightness)]
    # Between strangers the odds must average 1, or they would favour linking as such.
    strangers = odds(known, np.roll(known, len(known) // 2)).mean() if len(known) else 1.0
    own = odds(brightness[links.tail], brightness[links.head]) / max(strangers, np.sqrt(1 - rho**2))
    return np.where(np.isnan(own), 1, _BRIGHTNESS_JUMPS + (1 - _BRIGHTNESS_JUMPS) * own)


def _best_for(links: Candidates, found: Beliefs, old: Motion) -> Motion:
    """The maximisation step. Each count starts at about 1, so that no chance falls to 0."""
    spots, dimensions, k = links.spots, links.spots.positions.shape[1], len(old.variances)
    chance, variance = found.chances, _step_variances(links, old)
    # One step of Fisher's scoring, as each link has its own noise.
    weights = found.links * (links.span[:, None] / variance) ** 2
    own = (links.square / dimensions - links.noise) / links.span
    variances = (own @ weights + old.variances**-1) / (
        np.einsum("lk->k", weights) + old.variances**-2
    )
    leaving, arriving = (
        np.bincount(end, chance, len(spots.time)) for end in (links.tail, links.head)
    )
    later, earlier = spots.time > spots.time[0], spots.time < spots.time[-1]
    # Spots that stand alone are tracks that ended at once, or no molecules at all.
    strays = found.alone / (1 + old.births * old.end / old.strays[spots.grade])
    false, true = (np.bincount(spots.grade, share, GRADES) for share in (strays, 1 - strays))
    ends = (1 - leaving - strays)[earlier].sum() + 1
    spans = np.bincount(links.span - 1, chance, len(old.spans)) + 0.1 ** np.arange(len(old.spans))
    switches = found.switches + np.eye(k) + 1 / k
    differences = np.square(spots.brightness[links.head] - spots.brightness[links.tail])
    # Over the links at which the brightness didn't jump.
    steady = chance * (1 - _BRIGHTNESS_JUMPS / _brightness_odds(links, old)) * (differences >= 0)
    steadiness = 1 - (steady @ np.nan_to_num(differences) + 2) / (steady.sum() + 1) / 2
    return replace(
        old,
        variances=np.maximum(variances, np.maximum(old.variances / 4, variances.max() * 1e-6)),
        initial=(np.einsum("lk->k", found.links) + 1) / (chance.sum() + k),
        switching=switches / switches.sum(axis=1, keepdims=True),
        spans=spans / spans.sum(),
        end=float(np.clip(ends / ((1 - strays)[earlier].sum() + 2), 1e-4, _MOST_ENDS)),
        births=float(max((1 - arriving - strays)[later].sum() + 1, 1) / (later.sum() + 2)),
        strays=(false + 0.1) / (true + 1) * true.sum() / len(strays),
        steadiness=float(np.clip(steadiness, 0, 0.95)),
    )
