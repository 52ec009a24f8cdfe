"""Strain follows the specimen, and from the right frame."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from thermopiv import ThermopivWarning, run, strain
from thermopiv.extensometry.outline import blank_parts
from thermopiv.extensometry.pattern import examine

Y, X = np.mgrid[:260, :320].astype(float)
STRIP = (X > 150) & (X < 290)
CHALLENGE = Path(__file__).parents[3] / "shared/data/strain/challenge12"


def texture(seed, sigma=1.5):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=X.shape), sigma)
    return field / field.std()


def pulled(strains, backdrop=None, specimen=STRIP, lift=0):
    paint, frames = np.clip(130 + 45 * texture(0), 10, 250), []
    for n, e in enumerate(strains):
        source = [130 + (Y - 130 - lift * n) / (1 + e), X]
        image = ndimage.map_coordinates(paint, source, mode="reflect")
        image = image if backdrop is None else np.where(specimen, image, backdrop)
        frames.append(image + np.random.default_rng(n).normal(0, 0.5, X.shape))
    return np.clip(frames, 0, 255).round().astype("u1")


BACKDROPS = {
    "dark": 12 + 1.5 * texture(1, 0.7),
    "white": 255,
    "grey, and out of focus": 130 + 12 * texture(1, 14),
}


@pytest.mark.parametrize("name", BACKDROPS)
def test_a_backdrop_and_a_hole_are_not_followed(name):
    specimen = STRIP & (np.hypot(X - 220, Y - 130) > 34)
    result = strain(pulled([0, 0.01], BACKDROPS[name], specimen))
    assert float(result.engineering_strain[1]) == pytest.approx(0.01, rel=0.05)
    assert float(result.true_major[1].max()) < 0.012
    followed = result.flag[1].values == 0
    assert specimen[np.ix_(result.y.astype(int), result.x.astype(int))][followed].all()


@pytest.mark.parametrize("density", [0.002, 0.004, 0.03])
def test_gaps_between_sparse_speckles_and_dim_corners_are_specimen(density):
    dots = ndimage.gaussian_filter(1.0 * (np.random.default_rng(2).random(X.shape) < density), 1.5)
    frame = (220 - 180 * np.minimum(14 * dots, 1)) * (0.1 + 0.9 * X / 320) + texture(3, 0.1)
    assert not blank_parts(frame, examine(frame, None, "auto"), lambda: X >= 0).any()


def test_a_ruler_of_high_contrast_does_not_make_the_specimen_blank():
    frames = pulled([0, 0.01], lift=1) // 6 + 100
    frames[:, :60, :70] = 255 * (texture(4)[:60, :70] > 0)
    result = strain(frames, extensometer=(200, 50, 200, 210))
    assert result.blank_share == 0
    assert float(result.engineering_strain[1]) == pytest.approx(0.01, rel=0.05)


@pytest.mark.filterwarnings("ignore:Only .* of the points")
def test_a_specimen_too_narrow_for_its_outline_is_still_measured():
    with pytest.warns(ThermopivWarning, match="smaller --windows"):
        result = strain(pulled([0, 0.01], 10, abs(X - 160) < 24))
    assert float(result.engineering_strain[1]) == pytest.approx(0.01, rel=0.1)


def test_a_speckled_backdrop_is_warned_of_and_gets_no_extensometer():
    with pytest.warns(ThermopivWarning, match="stand still"):
        result = strain(pulled([0, 0.01], 100 + 40 * texture(1), lift=3))
    assert float(result.engineering_strain[1]) == pytest.approx(0.01, rel=0.05)


def test_an_extensometer_on_the_specimens_edge_still_runs():
    frames = pulled([0, 0.01], 10)
    with pytest.warns(ThermopivWarning, match="followed too"):
        result = strain(frames, extensometer=(165, 50, 165, 210))
    assert float(result.engineering_strain[1]) == pytest.approx(0.01, rel=0.1)


def test_a_mask_the_wrong_way_round_is_named_and_cured():
    frames = pulled([0, 0.01], BACKDROPS["dark"])
    with pytest.warns(ThermopivWarning, match="invert-mask"):
        strain(frames, mask=STRIP)
    result = strain(frames, mask=STRIP, invert_mask=True)
    assert float(result.engineering_strain[1]) == pytest.approx(0.01, rel=0.05)


def test_a_reference_that_sorts_last_is_pointed_out_and_can_be_named(tmp_path):
    (folder := tmp_path / "in").mkdir()
    for name, frame in zip(
        ("Reference", "Load_1", "Load_2"), pulled([0, 0.005, 0.01]), strict=True
    ):
        tifffile.imwrite(folder / f"{name}.tif", frame)
    job = {"kind": "strain", "inputs": folder, "output": tmp_path / "r.zarr"}
    with pytest.warns(ThermopivWarning, match='reference-frame "Reference.tif"'):
        run(job)
    result = run(job | {"reference_frame": "Reference.tif"}, overwrite=True)
    np.testing.assert_allclose(result.engineering_strain, [0, 0.005, 0.01], atol=3e-4)


def test_interlaced_frames_are_noticed_and_cured():
    fields = pulled([0, 0.005, 0.01, 0.015], lift=2.5)
    frames = fields[::2].copy()
    frames[:, 1::2] = fields[1::2, 1::2]
    with pytest.warns(ThermopivWarning, match="interlaced"):
        strain(frames)
    assert float(strain(frames, deinterlace=True).engineering_strain[1]) == pytest.approx(
        0.01, rel=0.05
    )


@pytest.mark.skipif(not CHALLENGE.is_dir(), reason="the DIC Challenge's images are not here")
def test_a_real_open_hole_specimen_needs_no_mask():
    result = strain(str(CHALLENGE / "*.tiff"))
    # Beside the hole, where Kirsch's solution gives 1.6 to 1.9 times the far strain of 0.0075.
    assert float(result.true_major[-1].max()) == pytest.approx(0.013, rel=0.1)
    x, y, u, v = np.loadtxt(CHALLENGE / "DICe_solution_11.txt", delimiter=",", skiprows=21).T[:4]
    at = result[["u", "v"]].isel(frame=-1).interp(x=("n", x), y=("n", y))
    assert np.sqrt(np.nanmean((at.u - u) ** 2 + (at.v - v) ** 2)) < 0.02
