import numpy as np
import pytest
from scipy import linalg
from strain_cases import follow, necking, turning

from thermopiv.extensometry.flags import Flag
from thermopiv.extensometry.measures import strains
from thermopiv.extensometry.pattern import examine
from thermopiv.extensometry.tracking import Tracker
from thermopiv.synthetic.speckle import Tension, rotation, speckle_frames


def test_strains_match_the_matrix_logarithm():
    gradient = np.array([[1.4, 0.3], [-0.1, 0.8]])
    found, stretch = strains(gradient), linalg.polar(gradient)[1]
    tensors = {"true": linalg.logm(stretch), "green": (stretch @ stretch - np.eye(2)) / 2}
    for kind, tensor in tensors.items():
        parts = [found[f"{kind}_{part}"] for part in ("xx", "xy", "xy", "yy")]
        assert parts == pytest.approx(tensor.ravel())
    minor, major = np.log(np.linalg.eigvalsh(stretch))
    assert found["anisotropy_ratio"] == pytest.approx(-minor / (major + minor))


def test_a_shift_belongs_to_the_midpoint_of_the_path():
    x = np.arange(0.0, 200, 8)
    tracker, nodes = Tracker(x, x, (32, 32), 7, None), np.array(np.meshgrid(x, x)) - 100
    tracker.advance(nodes * 0.2 / 1.1, np.zeros(nodes.shape[1:], np.uint8))
    valid = tracker.flags == 0
    assert pytest.approx(0.2 * nodes[:, valid], abs=1e-4) == tracker.displacement[valid].T
    assert np.allclose(tracker.deformation_gradient[valid], 1.2 * np.eye(2))
    assert tracker.flags[0, 0] == Flag.LEFT_IMAGE


def test_a_stretch_by_half_with_a_neck(native):
    outside, inside = necking(4, 7, steps=6)
    assert outside.size > 200
    assert outside.max() < 0.01
    assert inside.size > 400
    assert inside.max() < 0.05


@pytest.mark.parametrize(("size", "steps", "zoom"), [(3, 3, 1), (10, 1, 2)])
def test_a_rigid_rotation_is_no_strain(native, size, steps, zoom):
    strain = turning(size, 7, steps, zoom=zoom)
    assert strain.size > 500
    assert strain.max() < 0.001


def test_a_turn_too_large_for_the_first_pass_is_searched_for():
    frames = speckle_frames([rotation(a, (60, 90)) for a in (0, 24)], (160, 160), 3)
    tracker, _ = follow(frames)
    gradient = tracker.deformation_gradient[tracker.flags == 0]
    assert len(gradient) > 120
    assert np.abs(gradient[:, 1, 0] - np.sin(np.radians(24))).max() < 0.002


@pytest.mark.parametrize(("size", "dark", "binning"), [(3, True, 1), (10, False, 2), (20, True, 4)])
def test_polarity_and_binning_come_from_the_image(size, dark, binning):
    frame = speckle_frames([rotation(0, (0, 0))], (192, 192), size, dark)[0]
    pattern = examine(frame, None, "auto")
    assert pattern.dark == dark
    assert abs(pattern.binning - binning) <= binning // 4


def test_the_mask_follows_a_specimen_over_a_still_background():
    shape = (200, 200)
    pulls = [Tension(0.075 * step, 0, 1, (100, 100)) for step in range(5)]
    y, x = np.indices(shape, float)
    beside = np.array([np.abs(pull(x, y)[1] - 100) > 60 for pull in pulls])
    wall = speckle_frames(pulls[:1], shape, seed=5)
    tracker, (x, y) = follow(np.where(beside, wall, speckle_frames(pulls, shape)), beside[0])
    assert (tracker.flags[np.abs(y - 100) > 45] == Flag.MASKED).all()
    assert not tracker.flags[(np.abs(y - 100) < 29) & (np.abs(x - 100) < 50)].any()
    found = strains(tracker.deformation_gradient[tracker.flags == 0])
    assert found["true_xx"] == pytest.approx(np.log(1.3), rel=0.01)
    assert found["anisotropy_ratio"] == pytest.approx(1, abs=0.05)


def test_a_point_that_loses_correlation_stays_lost():
    frames = speckle_frames([rotation(0, (0, 0))] * 4, (128, 224))
    frames[1, :, 144:] = speckle_frames([rotation(0, (0, 0))], (128, 80), seed=9)[0]
    tracker, (x, _) = follow(frames)
    assert (tracker.flags[x > 160] == Flag.LOST_CORRELATION).all()
    assert np.isnan(tracker.displacement[x > 160]).all()
    assert np.abs(tracker.displacement[x < 120]).max() < 0.05
