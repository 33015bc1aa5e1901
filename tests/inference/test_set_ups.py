"""The same molecules in frames of another length, and one likelihood over several cameras."""

import numpy as np
import pytest
import scipy
from helpers import steps_of

from napari_biadd import simulate
from napari_biadd.data.kinds import Kind
from napari_biadd.data.kinetics import Kinetics, dwell_times
from napari_biadd.inference.fit import assess
from napari_biadd.inference.set_ups.joint import Joint
from napari_biadd.inference.set_ups.retiming import retimed
from napari_biadd.model.batches import whole_tracks
from napari_biadd.model.laws.directed import HEADING
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.laws.power_law import ALPHA
from napari_biadd.model.parameters import RATES
from napari_biadd.model.states import StateModel

RATE = np.array([[0, 0.2], [0.1, 0]])


def model_of(*kinds):
    values = {
        LOG_K: np.array([-3.0, -0.5]),
        ALPHA: np.array([-1.0, 0.2]),
        RATES: np.log(RATE + 1e-9),
    }
    values[HEADING] = np.full(2, 0.7)
    return StateModel(values=values, kinds=np.array(kinds), dimensions=2, scale=1.0)


@pytest.mark.parametrize("kind", list(Kind))
def test_a_state_goes_as_far_in_the_same_time(kind):
    model = model_of(kind, Kind.POWER_LAW).with_values({RATES: -30.0})
    slow = retimed(model, 3)
    assert slow.half_msd(1, 4) == pytest.approx(model.half_msd(3, 12), rel=1e-6)


def test_a_long_frame_holds_the_switches_of_the_short_ones():
    model = model_of(Kind.POWER_LAW, Kind.POWER_LAW).with_camera(mixed_steps=True)
    assert retimed(model, 4).transitions == pytest.approx(
        np.linalg.matrix_power(model.transitions, 4)
    )
    between = scipy.linalg.fractional_matrix_power(model.transitions, 2.5)
    assert retimed(model, 2.5).transitions == pytest.approx(between)


def test_a_files_figures_are_carried_to_the_shortest_interval():
    short = np.array([[0.9, 0.1], [0.05, 0.95]])
    long = np.linalg.matrix_power(short, 6)[..., None] + np.array([0, -0.02, 0.02])
    alpha, K = np.array([[0.5] * 3, [1.0] * 3]), np.array([[1, 0.5, 2]] * 2)
    carried = Kinetics(alpha, K, K, K, dwell_times(long), long, K).retimed(1 / 6)
    assert carried.dwell[:, 0] == pytest.approx([10, 20])
    assert pytest.approx(K / [[6**0.5], [6]]) == carried.K
    assert (carried.dwell[:, 1] < carried.dwell[:, 0]).all()
    assert (carried.transitions[..., 2] > carried.transitions[..., 0]).all()


def test_the_joint_gradient_is_that_of_the_sum():
    model, points = model_of(Kind.POWER_LAW, Kind.DIRECTED), []
    for pace in (1, 2.5):
        tracks = simulate([(0.05, 0.6), (0.6 * pace, 1)], n_tracks=12, length=25, noise=0.1)
        points.append(assess(retimed(model, pace), whole_tracks(steps_of(tracks))))
    joint = Joint(points, (1, 2.5))
    assert len(joint.vector) == len(model.vector) + 3  # Its noise, and how its tracks begin.
    for slope, nudge in zip(joint.gradient, 1e-3 * np.eye(len(joint.vector)), strict=True):
        up, down = (joint.moved_to(joint.vector + sign * nudge).objective for sign in (1, -1))
        assert slope == pytest.approx((up - down) / 2e-3, rel=0.03, abs=0.3)
