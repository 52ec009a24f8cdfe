"""The generator is the truth for other tests, so it is checked without any PIV."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import Recording, particle_pair

CLEAN = Recording(noise=0, dark_level=0, out_of_plane=0, brightness=0.3, bits=16)
REST = flows.uniform(0, 0)
X, Y = np.random.default_rng(0).uniform(0, 4000, (2, 5000))


@pytest.mark.parametrize(
    "flow",
    [flows.vortices(), flows.turbulence(3), flows.cylinder((-300, 0), 290, 4)],
    ids=["vortices", "turbulence", "cylinder"],
)
def test_flows_conserve_mass(flow):
    du = flow(X + 0.01, Y)[0] - flow(X - 0.01, Y)[0]
    dv = flow(X, Y + 0.01)[1] - flow(X, Y - 0.01)[1]
    assert np.abs(du + dv).max() < 1e-5 * np.abs(du).max()


def test_turbulence_has_the_rms_asked_for():
    assert np.sqrt(np.mean(np.square(flows.turbulence(3, rms=2)(X, Y)))) == pytest.approx(2, 0.05)


def test_a_shear_layers_thickness_is_its_vorticity_thickness():
    u = flows.shear_layer(50, thickness=20)(0, np.array([-1e3, 49.99, 50.01, 1e3]))[0]
    assert (u[3] - u[0]) / ((u[2] - u[1]) / 0.02) == pytest.approx(20, 1e-4)


def test_no_flow_enters_the_cylinder():
    flow, angle = flows.cylinder((30, 40), 10, 2), np.linspace(0, 6, 25)
    u, v = flow(30 + 10.00001 * np.cos(angle), 40 + 10.00001 * np.sin(angle))
    assert_allclose(u * np.cos(angle) + v * np.sin(angle), 0, atol=1e-4)
    assert_allclose(flow(np.array([30, 1e6]), np.array([40, 40])), [[0, 2], [0, 0]], atol=1e-6)


def test_flows_add_up():
    both = flows.superpose(flows.uniform(1, 2), flows.vortices())
    assert_allclose(both(X, Y), np.add(flows.vortices()(X, Y), [[1], [2]]))


def test_a_whole_pixel_shift_moves_the_image():
    a, b = particle_pair(flows.uniform(3, -2), (40, 60), recording=CLEAN)
    assert a.std() > 1000
    assert_allclose(b[:-2, 3:], a[2:, :-3], atol=1)


def test_a_particle_moves_by_the_flow_at_its_paths_midpoint():
    def flow(x, y):
        return 2.3 + 0.02 * y, -3.6 + 0.01 * x

    images = particle_pair(flow, (200, 200), 1, replace(CLEAN, density=3e-4, diameter=3))
    spots = []
    for image in images:
        labels, count = ndimage.label(image > 0)
        centres = np.array(ndimage.center_of_mass(image, labels, range(1, count + 1)))
        spots.append(centres[:, ::-1])
    starts = spots[0][(np.abs(spots[0] - 100) < 85).all(axis=1)]
    ends = spots[1][np.linalg.norm(starts[:, None] - spots[1], axis=2).argmin(axis=1)]
    assert len(starts) >= 5
    miss = (ends - starts).T - flow(*((starts + ends) / 2).T)
    assert np.median(np.hypot(*miss)) < 0.005


def test_out_of_plane_motion_lowers_the_correlation_as_the_sheets_profile_says():
    for share in (0.1, 0.3):
        a, b = particle_pair(REST, (200, 200), recording=replace(CLEAN, out_of_plane=share))
        correlation = np.corrcoef(a.ravel(), b.ravel())[0, 1]
        assert correlation == pytest.approx(np.exp(-4 * share**2), abs=0.025)


@pytest.mark.parametrize(("bits", "dtype"), [(8, np.uint8), (12, np.uint16)])
def test_the_camera(bits, dtype):
    full = 2**bits - 1
    dark = Recording(density=0, dark_level=0.2, noise=0.03, bits=bits)
    a, b = particle_pair(REST, (90, 110), recording=dark)
    assert (a.shape, a.dtype) == ((90, 110), dtype)
    assert_allclose([a.mean(), a.std()], [0.2 * full, 0.03 * full], rtol=0.03)
    assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 0.05
    bright = particle_pair(REST, (40, 40), recording=Recording(brightness=9, bits=bits))[0]
    assert bright.max() == full


def test_the_seed_decides_the_recording():
    first, again, other = (particle_pair(REST, (20, 20), seed) for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)
