"""Each frame's fit to the first: its resolution, its gauge size, and where it gives way."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import special

from thermopiv import run, strain
from thermopiv.errors import ThermopivError
from thermopiv.execution import runner
from thermopiv.extensometry.settings import StrainSettings
from thermopiv.jobs.strain import tasks
from thermopiv.synthetic.speckle import rotation, speckle_frames

pytestmark = pytest.mark.usefixtures("native")
SHAPE = (192, 160)
Y = np.indices(SHAPE)[0]
CHALLENGE = Path(__file__).parents[3] / "shared/data/strain/challenge14"


def stretched(steps, shape=(96, 128), each=0.001, drift=0.3, **more):
    pulls = [lambda x, y, n=n: ((x - drift * n) / (1 + each * n), y) for n in range(steps + 1)]
    return speckle_frames(pulls, shape, **more)


def largest(frame):
    return float(max(frame.true_major.max(), -frame.true_minor.min()))


@pytest.mark.parametrize(
    ("keywords", "refined"),
    [
        ({"overlap": 0.5}, True),
        ({"strain_window": 7}, False),
        ({"windows": (32, 16)}, False),
        ({"windows": (32, 16), "refine": True}, True),
    ],
)
def test_whoever_sets_the_smoothing_gets_it(keywords, refined):
    assert StrainSettings(**keywords).refine == refined


@pytest.mark.parametrize(("refine", "least", "most"), [(True, 4, 12), (False, 35, 45)])
def test_a_slip_reads_as_itself_over_the_gauge_size(refine, least, most):
    slips = [lambda x, y, s=s: (x - s * special.ndtr((y - 95.5) / 0.3), y) for s in (0, 0.3)]
    result = strain(speckle_frames(slips, SHAPE, noise=2), refine=refine, scale=1e-4)
    line = result.isel(frame=1).sel(y=95.5e-4, method="nearest")
    stated = float(line.gauge_size_xy.median()) if refine else result.gauge_size["xy"][1]
    assert least < stated / 1e-4 < most
    assert 0.3e-4 / (2 * float(line.true_xy.mean())) == pytest.approx(stated, rel=0.25)


def test_noise_does_not_add_up():
    result = strain(stretched(24, each=1e-4, drift=0.06, noise=3))
    error = np.sqrt(((result.true_xx - 1e-4 * result.frame) ** 2).mean(["x", "y"])).values
    assert error[-8:].mean() < min(1.5 * error[1:9].mean(), 2e-4)


def test_the_increments_take_over_from_a_pattern_that_has_changed():
    one, other = (stretched(8, each=0.005, seed=seed) - 150.0 for seed in (1, 2))
    angles = np.linspace(0, np.pi / 2, 9)[:, None, None]
    result = strain(150 + np.cos(angles) * one + np.sin(angles) * other)
    assert result.direct_share == 0
    assert float(result.gauge_size_xx[-1].max()) == pytest.approx(41, abs=1)
    assert float(result.gauge_size_xx[1].min()) > 50
    assert float(result.true_xx[-1].mean()) == pytest.approx(np.log(1.04), abs=2e-3)


@pytest.mark.parametrize("masked", [True, False])
def test_a_crack_leaks_no_strain(masked):
    turned = speckle_frames([rotation(a, (-200, 96)) for a in (0, 0.3)], SHAPE)
    frames = np.where(Y > 95, turned[:1], turned)
    mask = {"mask": abs(Y - 95.5) < 2} if masked else {}
    with pytest.warns(UserWarning, match="stand still"):
        last = strain(frames, **mask).isel(frame=1)
    assert largest(last.where(abs(last.y - 95.5) > 24)) < 4e-4


def test_batches_a_stop_and_lost_fits_change_nothing(tmp_path, monkeypatch):
    frames, mask = stretched(4), np.indices((96, 128))[0] < 8
    whole = strain(frames, mask=mask)
    np.save(tmp_path / "frames.npy", frames)
    np.save(tmp_path / "mask.npy", mask)
    job = {"kind": "strain", "inputs": tmp_path / "frames.npy", "mask": tmp_path / "mask.npy"}
    job["output"] = tmp_path / "s.zarr"
    monkeypatch.setattr(runner, "LONGEST_BATCH", 2)

    def stop(*arguments, accumulate=tasks.accumulate):
        accumulate(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(tasks, "accumulate", stop)
        with pytest.raises((KeyboardInterrupt, ThermopivError)):
            run(job)
    next(job["output"].glob("*/fits-from-2.npz")).unlink()
    xr.testing.assert_equal(run(job).load(), whole)


@pytest.mark.slow
@pytest.mark.skipif(not CHALLENGE.is_dir(), reason="the DIC Challenge's images are not here")
def test_the_shortest_waves_of_the_challenge_keep_their_peak():
    result = strain(
        [CHALLENGE / "reference.tif", CHALLENGE / "L5.tif"], reference_frame="reference.tif"
    )
    found = result.true_xx[1].sel(x=slice(1800, None)).mean("y")
    table = np.loadtxt(CHALLENGE / "command.csv", delimiter=",")
    truth = 1e-6 * np.interp(found.x, table[:, 0], table[:, 6])
    assert 0.8 < found.values @ truth / (truth @ truth) < 1.05
