"""Residence times, on tracks that are all bound. The simulator shares no formula with the fit."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import time_lapse
from time_lapse import Lapse

from napari_biadd.analysis.residence import breaks
from napari_biadd.analysis.residence.events import STARTS, Events, Rows
from napari_biadd.analysis.residence.likelihood import Values, judge
from napari_biadd.analysis.residence.movies import movies_of
from napari_biadd.analysis.residence.times import Basis, residence_of

SMALL = Lapse(frames=150, arrivals=10)
ONE = replace(SMALL, times=(10.0,), shares=(1.0,))
NEVER = replace(SMALL, times=(1e6,), shares=(1.0,), arrivals=1.5)
VALUES = Values(*map(np.array, ([0.05, 0.7], [0.0, 1.0], [0.06], [0.2], [-4.0], [0.0])))


def covers(interval, truth):
    return interval[1] <= truth <= interval[2]


def movies_with(rows, spans=(90, 8, 2)):
    columns = Rows(*np.array(rows).T)
    events = Events(0, 0.5, 0.1, True, False, 2, columns, np.array(spans), 3.0, 1.0, 4.0)
    return movies_of([events], np.zeros(1, int))


def test_the_likelihood_of_all_possible_tracks_adds_up_to_one():
    """Every way in which a track can go on over the last seven frames of a movie."""
    total, links = 0.0, movies_with([(3, 1, 1, 0, 1)]).linking[0]
    for count in range(8):
        for spans in product((1, 2, 3), repeat=count):
            if (left := 7 - sum(spans)) >= 0:
                movies = movies_with([(3, 1 + sum(spans), 1, min(left, 3), 1)])
                movies = replace(movies, linking=links[None], restarting=np.array([0.05]))
                movies = replace(movies, missed=np.array([0.1]))
                shared = np.prod([links[span - 1] for span in spans])
                total += shared * np.exp(judge(movies, VALUES, True).log_likelihood)
    assert total == pytest.approx(1, abs=1e-9)


def test_one_component_without_gaps_is_geometric():
    events = movies_with([(4, 9, 1, 1, 1)], spans=(100,)).events[0]
    movies = movies_of([replace(events, too_far=0.0)], np.zeros(1, int))
    values = VALUES._replace(rates=np.array([0.3]), log_shares=np.zeros(1))
    lasts = np.exp(-0.3 * 0.5 - 0.06)
    expected = np.log(lasts**8 * (1 - lasts))
    assert judge(movies, values, False).log_likelihood == pytest.approx(expected)


def test_the_gradient_is_that_of_the_likelihood():
    movies = movies_with([(s, 2 + 3 * s, 1 + s % 2, s % 4, 1 + s) for s in range(len(STARTS))])
    gradient = movies.rows.number @ judge(movies, VALUES, True).scores
    for slope, nudge in zip(gradient, 1e-6 * np.eye(len(gradient)), strict=True):
        up, down = (judge(movies, VALUES.like(VALUES.vector + s * nudge), True) for s in (1, -1))
        assert slope == pytest.approx((up.log_likelihood - down.log_likelihood) / 2e-6, abs=1e-4)


@pytest.mark.parametrize("lost", [0.0, 0.03, 0.2])
def test_the_steps_beyond_a_reach_are_told_by_those_within(lost):
    squares = np.random.default_rng(0).exponential(size=40_000)
    within = squares[squares < -np.log(lost + 1e-99)]
    beyond, _ = breaks._tail(within)
    assert beyond == pytest.approx(len(squares) - len(within), rel=0.12, abs=3)


@pytest.mark.parametrize(
    "flaw",
    [
        {},
        {"gaps": (0,), "darkening": 0.08},
        {"gaps": (3, 2, 1, 0), "darkening": 0.1},
        {"darkening": 0.08, "dark_frames": 2.5},
        {"fewest_points": 4},
        {"wander": 0.003, "reach": 0.45},
        {"uneven": 0.6},
        {"frames": 25, "arrivals": 50, "field": 50},  # Most were bound before, or stay after.
    ],
    ids=str,
)
def test_two_sites_through_each_flaw(flaw):
    lapse = replace(SMALL, **flaw)
    found = residence_of(time_lapse.movies(lapse, 1))
    assert found.basis is Basis.INTERVALS and not found.is_lower_bound.any()
    assert found.times[:, 0] == pytest.approx(lapse.times, rel=0.2)
    assert all(map(covers, found.times, lapse.times))
    assert found.of_events[1, 0] == pytest.approx(0.25, abs=0.05)
    assert found.of_bound[1, 0] == pytest.approx(6.25 / 7.75, abs=0.06)
    assert not any(curve.misfit for curve in found.curves)


def test_wandering_out_of_reach_would_pass_for_leaving():
    movies = time_lapse.movies(replace(ONE, times=(30.0,), wander=0.003, reach=0.35), 2)
    blind = tuple(m._replace(events=replace(m.events, too_far=0.0)) for m in movies)
    assert residence_of(movies).times[0, 0] == pytest.approx(30, rel=0.2)
    assert residence_of(blind).times[-1, 0] < 20


def test_tracks_that_were_cut_at_a_length_did_not_end_there():
    filmed = [(t, p.groupby("traj_idx").head(8)) for t, p in time_lapse.films(ONE, 3)]
    assert residence_of(time_lapse.as_movies(filmed, 0.2)).times[:, 0] == pytest.approx([10], 0.1)


@pytest.mark.parametrize(
    ("lapse", "least"),
    [
        (NEVER, 200),
        (replace(NEVER, uneven=0.6), 200),
        (replace(ONE, intervals=(0.5, 0.5)), 3),
    ],
)
def test_what_is_not_seen_to_leave_gets_a_true_lower_bound(lapse, least):
    found = residence_of(time_lapse.movies(lapse, 4))
    (value, low, high), *others = found.times
    assert found.is_lower_bound.all() and not others
    assert least < value == low <= lapse.times[0] and high == np.inf


def test_intervals_under_different_light_tell_nothing_apart():
    movies = time_lapse.movies(ONE, 5)
    lit = tuple(m._replace(events=replace(m.events, lit=m.events.interval)) for m in movies)
    found = residence_of(lit)
    assert found.basis is Basis.NOTHING and found.movies == lit[-1:] and found.times[0, 0] < 10


@pytest.mark.parametrize("intervals", [(0.2, 0.8, 2.5, 8.0), (1.0, 1.0)])
def test_a_control_measures_the_losses_that_go_by_time(intervals):
    lapse = replace(ONE, other_losses=0.04, intervals=intervals)
    movies = time_lapse.movies(lapse, 6)
    control = time_lapse.movies(replace(lapse, times=(0.5, 1e6), shares=(0.5, 0.5), arrivals=3), 7)
    assert residence_of(movies).times[-1, 0] < 8
    found = residence_of(movies, control)
    assert found.basis is Basis.CONTROL and covers(found.times[-1], 10)
    assert found.times[-1, 0] == pytest.approx(10, rel=0.15)
    assert residence_of(control, control).is_lower_bound[-1]


def test_cells_that_differ_widen_the_interval():
    many = replace(ONE, cells=3, frames=60)
    alike, unlike = (
        residence_of(time_lapse.movies(replace(many, cell_spread=s), 8)) for s in (0, 0.3)
    )
    assert np.ptp(unlike.times[-1]) > 2 * np.ptp(alike.times[-1])
    values = np.array([own[0, -1] for own in unlike.by_cell.values()])
    assert len(values) == 12 and values.mean() == pytest.approx(unlike.times[-1, 0])


def test_two_times_that_few_events_can_hardly_part_are_both_within_the_interval():
    lapse = Lapse(times=(2.0, 8.0), intervals=(0.2, 1.0, 5.0), frames=100, arrivals=6)
    found = residence_of(time_lapse.movies(lapse, 2))
    (only,) = found.times
    assert found.may_hold_more and only[1] < 3 and only[2] > 8


def test_events_that_are_briefer_than_a_frame_leave_the_shares_of_the_events_open():
    found = residence_of(
        time_lapse.movies(
            replace(SMALL, times=(0.05, 20.0), shares=(0.998, 0.002), arrivals=300, frames=60), 3
        )
    )
    assert found.is_too_brief and covers(found.times[0], 0.05) and covers(found.of_events[1], 0.002)
    assert found.times[1, 0] == pytest.approx(20, rel=0.15)


def test_an_interval_with_other_light_shows_as_a_misfit():
    usual, bright = (time_lapse.films(replace(ONE, bleaching=b), 9) for b in (0.05, 0.2))
    found = residence_of(time_lapse.as_movies([usual[0], bright[1], *usual[2:]], 0.2))
    assert max(found.curves, key=lambda curve: curve.misfit).interval == 0.8


def test_the_shares_hold_however_the_molecules_were_lit():
    for lapse in (Lapse(), Lapse(arrivals=0.5, activated=8)):
        found = residence_of(time_lapse.movies(lapse, 3))
        of_bound = np.multiply(lapse.shares, lapse.times) / np.dot(lapse.shares, lapse.times)
        either = found.however_lit()
        for shares, truth in ((either.of_events, lapse.shares), (either.of_bound, of_bound)):
            assert ((shares[:, 1] <= truth) & (truth <= shares[:, 2])).all()
    assert found.of_events[-1, 1] > lapse.shares[-1]  # Taken for new bindings, they are wrong.
