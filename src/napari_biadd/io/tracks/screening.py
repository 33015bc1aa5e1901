"""Find positions that no camera measured. Each kind would otherwise become a false state.

A measured position has noise, so it never repeats exactly, nor lies exactly between its neighbours.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from napari_biadd.data.arrays import Array, Ints, Mask, ranges, thinned
from napari_biadd.data.tracks import ARTEFACTS, Doubt, Tracks
from napari_biadd.data.words import counted
from napari_biadd.io.tracks.rounding import Rounding, rounding_doubts, rounding_of

_FILLERS = (0.0, -1.0)
_FAR = 10.0
"""Root-mean-square steps: a leap that no molecule makes."""
_SAMPLE = 50_000
"""Points that show the usual step and the last digit."""
_TOO_ROUND_FOR_LINES = 0.1
"""Of a step. On a coarser grid, a steady mover's points lie on lines as made ones do."""
_STRAIGHT = 0.01
"""Of a step. By chance, about 3 in 100,000 Brownian steps are this like the one before."""
_EXCESS = 5.0
"""How many times commoner than chance straight points must be, to be taken as made."""
_FEWEST_STRAIGHT = 5
_WILD = 5.0
"""Times the length that 99% of the steps stay under. Nearer outliers are left to the model."""
_FEWEST_TO_JUDGE = 30
"""Steps. Among fewer, the long ones may simply be another state."""
_MOST_NAMED = 3
_KEEP = "Such points are excluded from the analysis. You can keep them (--artefacts keep)."


class _Steps:
    """From each point to the next row's. `within` tells those that stay in one track."""

    def __init__(self, tracks: Tracks) -> None:
        self.tracks = tracks
        self.x, self.y = (tracks.points[axis].to_numpy(float) for axis in "xy")
        self.dx, self.dy = np.diff(self.x), np.diff(self.y)
        self.within = np.ones(len(self.dx), bool)
        self.within[tracks.offsets[1:-1] - 1] = False

    @cached_property
    def still(self) -> Ints:
        """The rows whose position the next point repeats."""
        rows = np.flatnonzero((self.dx == 0) & (self.dy == 0) & self.within)
        if self.tracks.three_dimensional and len(rows):
            z = self.tracks.positions[:, 2]
            rows = rows[z[rows] == z[rows + 1]]
        return rows

    @cached_property
    def rounding(self) -> dict[str, Rounding]:
        """Of x and of y."""
        rows = thinned(np.flatnonzero(self.within), _SAMPLE)
        return {
            name: rounding_of(positions[:_SAMPLE], steps[rows], self.tracks.calibration)
            for name, positions, steps in (("x", self.x, self.dx), ("y", self.y, self.dy))
        }

    @property
    def grid(self) -> float:
        """The finer of the two, which decides how often a position repeats by chance."""
        return min(axis.grid for axis in self.rounding.values())

    @property
    def usual(self) -> float:
        """The root-mean-square step along one axis."""
        return float(np.sqrt(np.mean([axis.usual_step**2 for axis in self.rounding.values()])))


def screened(tracks: Tracks) -> Tracks:
    """Without its padding, with its artefacts marked, and with a warning for each finding."""
    steps = _Steps(tracks)
    if (padding := _padding(steps)).any():
        rows, padded = counted(padding.sum(), "row"), len(np.unique(tracks.track[padding]))
        text = f"Left out {rows} of padding with zeros (or −1), in {counted(padded, 'track')}."
        tracks = _without(tracks, padding).noting(Doubt(text))
        steps = _Steps(tracks)
    tracks = tracks.noting(*rounding_doubts(steps.rounding, tracks.length_unit))
    artefacts, doubts = np.zeros(len(steps.x), np.int8), []
    # Among whole pixels, repeats and straight runs come by chance.
    is_rough = [axis.is_coarse or axis.is_in_pixels for axis in steps.rounding.values()]
    if not all(is_rough):
        doubts += _repeats(steps, artefacts)
    if not any(is_rough) and steps.grid <= _TOO_ROUND_FOR_LINES * steps.usual:
        doubts += _straight_lines(steps, artefacts)
    doubts += _wild_points(steps, artefacts)
    # If nothing else is left, they are better analysed with a warning than not at all.
    if artefacts.any() and (steps.within & (artefacts[1:] == 0) & (artefacts[:-1] == 0)).any():
        tracks = replace(tracks, artefacts=artefacts)
    else:
        doubts = [text.replace(_KEEP, "Check how the file was made.") for text in doubts]
    return tracks.noting(*map(Doubt, doubts))


def _padding(steps: _Steps) -> Mask:
    """Runs of a filler that a track leaps to or from. Simulated tracks may well start at 0."""
    filler = steps.x == steps.y
    rows = np.flatnonzero(filler)
    filler[rows] = np.isin(steps.x[rows], _FILLERS)
    real = steps.within & ~filler[1:] & ~filler[:-1] if filler.any() else filler[:0]
    if not real.any():
        return np.zeros(len(filler), bool)
    far = _FAR * np.sqrt(np.mean(steps.dx[real] ** 2 + steps.dy[real] ** 2))
    first, last = _runs(np.flatnonzero(filler), steps.within)
    # Padded with False, so that the first and the last row have no neighbour.
    linked, leaps = np.r_[steps.within, False], np.r_[np.hypot(steps.dx, steps.dy) > far, False]
    is_padding = (linked & leaps)[first - 1] | (linked & leaps)[last]
    # Near the origin there is no leap, but a measured track doesn't end on exact zeros.
    ends_its_track = ~linked[last] & (last > first) & (not steps.grid)
    is_padding |= ends_its_track & (linked[first - 1] | is_padding.any())
    padding = np.zeros(len(filler), bool)
    padding[ranges(first[is_padding], (last - first + 1)[is_padding])] = True
    return padding


def _runs(rows: Ints, joined: Mask) -> tuple[Ints, Ints]:
    """The first and the last row of each run. `joined` says whether a row goes on to the next."""
    breaks = np.flatnonzero((np.diff(rows) > 1) | ~joined[rows[:-1]])
    return rows[np.r_[0, breaks + 1]], rows[np.r_[breaks, -1]]


def _without(tracks: Tracks, rows: Mask) -> Tracks:
    kept = tracks.only(~rows)
    is_solid = (
        tracks.three_dimensional and kept.points["z"].nunique() > 1
    )  # Or only padding varied.
    return replace(kept, three_dimensional=is_solid)


def _repeats(steps: _Steps, artefacts: Array) -> list[str]:
    """Marks motionless tracks and held last positions."""
    if not len(steps.still):
        return []
    first, last = _runs(steps.still, steps.within)
    linked, counts = np.r_[steps.within, False], last - first + 1
    opens, closes = ~linked[first - 1], ~linked[last + 1]
    # On a grid, a single repeat in a slow state comes by chance.
    telling = counts >= (3 if steps.grid else 2)
    motionless, inside = opens & closes & telling, ~closes
    held = closes & ~opens & (telling | (not steps.grid))
    found = []
    if motionless.any():
        rows = ranges(first[motionless], counts[motionless] + 1)
        artefacts[rows] = ARTEFACTS.index("motionless")
        found.append(
            f"Found {counted(motionless.sum(), 'motionless track')}, whose {len(rows):,} points "
            f"repeat one position exactly, as a hot pixel does. {_KEEP}"
        )
    # Repeats that are as common within tracks as at their ends aren't the mark of an ending.
    if held.sum() > (inside & (telling | (not steps.grid))).sum() and (held & telling).any():
        artefacts[ranges(first[held] + 1, counts[held])] = ARTEFACTS.index("held")
        found.append(
            f"The last position is held in {counted(held.sum(), 'track')}, for "
            f"{counts[held].sum():,} points, as some trackers do once a spot is lost. {_KEEP}"
        )
    elif (
        repeats := counts[~motionless & (telling | (not steps.grid))].sum()
    ) > 0.01 * steps.within.sum():
        found.append(
            f"{repeats:,} points repeat the position before them exactly. If the tracker held the "
            "position through gaps, that makes a false immobile state: export without it."
        )
    return found


def _straight_lines(steps: _Steps, artefacts: Array) -> list[str]:
    """Marks points that lie on the line between their neighbours, if chance can't explain them."""
    span = np.maximum(np.diff(steps.tracks.ticks), 1)
    vx = steps.dx / span
    # Three rounded positions can bend a line by two digits. The shell just outside shows chance.
    rounding = 2.01 * max(axis.last_digit for axis in steps.rounding.values())
    near = np.abs(np.diff(vx)) < 3 * max(rounding, 3 * _STRAIGHT * steps.usual)
    rows = np.flatnonzero(near & steps.within[1:] & steps.within[:-1])
    before, after = (np.column_stack([vx[r], steps.dy[r] / span[r]]) for r in (rows, rows + 1))
    speed, bend = np.linalg.norm(before, axis=1), np.abs(after - before).max(axis=1)
    allowed = np.maximum(rounding, _STRAIGHT * np.minimum(speed, 3 * steps.usual))
    moving = speed > rounding
    straight = moving & (bend < allowed)
    # The shell has 8 times the area. On a grid, 5 × 5 places lie inside and 13 × 13 in all.
    by_chance = (moving & ~straight & (bend < 3 * allowed)).sum() / (8 if not rounding else 5.8)
    if straight.sum() < _FEWEST_STRAIGHT + _EXCESS * by_chance:
        return []
    made = rows[straight] + 1
    artefacts[made] = ARTEFACTS.index("interpolated")
    where = counted(len(np.unique(steps.tracks.track[made])), "track")
    return [
        f"{len(made):,} points, in {where}, lie on exact straight lines: gaps that were filled by "
        f"interpolation. {_KEEP}"
    ]


def _wild_points(steps: _Steps, artefacts: Array) -> list[str]:
    """Marks points that a track leaps to, by far more than any molecule of the file moves.

    Where it leaps and stays, leaving out the first point there cuts the false link.
    """
    tracks = steps.tracks
    squares = (steps.dx**2 + steps.dy**2) / np.maximum(np.diff(tracks.ticks), 1) * steps.within
    sample = thinned(squares[squares > 0], _SAMPLE)
    if len(sample) < _FEWEST_TO_JUDGE:
        return []
    longest_usual = np.sort(sample)[-max(len(sample) // 100, 5)]
    leaps = np.flatnonzero(squares > _WILD**2 * longest_usual)
    if not len(leaps):
        return []
    first, last = _runs(leaps, np.ones(len(squares), bool))
    # A rare, fast state takes several long steps in a row, or has middling ones beside them.
    linked, beside = np.r_[steps.within, False], np.r_[squares, 0]
    is_lone = (last - first < 2) & (
        _FAR**2 * np.maximum(beside[first - 1], beside[last + 1]) < squares[first]
    )
    is_back = (
        np.hypot(*(axis[last + 1] - axis[first] for axis in (steps.x, steps.y))) ** 2
        < squares[first] / _WILD**2
    )
    opens = ~linked[first - 1] & (last == first) & linked[last + 1]
    rows = (first + ~opens)[is_lone & ((last == first) | is_back)]
    if not len(rows):
        return []
    artefacts[rows] = ARTEFACTS.index("wild")
    named = [
        f"track {tracks.label(tracks.track[row])}, frame {tracks.frames[row]}"
        + (
            f" ({place})"
            if tracks.place_of and (place := tracks.place_of(steps.x[row], steps.y[row]))
            else ""
        )
        for row in rows[:_MOST_NAMED].tolist()
    ]
    return [
        f"Found {counted(len(rows), 'wild point')}, far beyond any step of the molecules: "
        f"{'; '.join(named)}{'; …' * (len(rows) > _MOST_NAMED)}. {_KEEP}"
    ]
