"""The bands and the needed counts, on random series whose truth is known."""

import numpy as np
import pytest
import xarray as xr
from random_series import KINDS, autoregressive, normal

from thermopiv import ThermopivWarning
from thermopiv.convergence.bands import bands, running
from thermopiv.convergence.needs import BlockSums
from thermopiv.convergence.study import Question, study
from thermopiv.convergence.verdict import rounded, verdict

# The variance of a slow signal under noise needs more than 500 samples; the docs say so.
CASES = [
    (kind, length)
    for kind, (_, lengths) in KINDS.items()
    for length in lengths
    if length <= 1000 and "noise" not in kind
]


def dataset(series, name="temperature"):
    """From (point, sample)."""
    values = series.T.reshape(series.shape[1], -1, 20)
    coordinates = {"y": np.arange(values.shape[1]), "x": np.arange(20.0)}
    return xr.Dataset({name: (("frame", "y", "x"), values, {"units": "K"})}, coordinates)


@pytest.mark.parametrize(("kind", "length"), CASES)
def test_the_bands_cover_the_truth_93_to_97_times_in_100(kind, length):
    found = bands(KINDS[kind][0](np.random.default_rng(length), (2000, length)))
    assert 0.93 <= np.mean((found.mean_low < 0) & (found.mean_high > 0)) <= 0.97
    assert 0.93 <= np.mean((found.std_low < 1) & (found.std_high > 1)) <= 0.97


def test_running_statistics_equal_numpy():
    series = KINDS["AR(1) 0.7 with gaps"][0](np.random.default_rng(1), (3, 200))
    counts, curves = running(series)
    assert counts[-1] == 200
    for step in np.flatnonzero(counts > 30):
        part = series[:, : counts[step]]
        np.testing.assert_allclose(curves.mean[:, step], np.nanmean(part, axis=1))
        np.testing.assert_allclose(curves.std[:, step], np.nanstd(part, axis=1, ddof=1))
    assert np.isnan(curves.mean_low[:, counts < 10]).all()


@pytest.mark.parametrize("rho", [0.0, 0.8])
def test_needed_counts_follow_theory(rho):
    series = 300 + 0.1 * autoregressive(np.random.default_rng(2), (400, 3000), rho)
    found = study(dataset(series.astype(np.float32)), Question(absolute=0.01))
    mean = (1.96 * 0.1 / 0.01) ** 2 * (1 + rho) / (1 - rho)
    variance = 2 * (1.96 / 0.1) ** 2 * (1 + rho**2) / (1 - rho**2)
    assert float(found.for_mean.mean()) == pytest.approx(mean, rel=0.06)
    assert float(found.for_variance.mean()) == pytest.approx(variance, rel=0.06)
    assert verdict(found).state == ("not enough" if rho else "enough")


def test_gaps_raise_the_count_to_record():
    random = np.random.default_rng(3)
    data = dataset(normal(random, (400, 1000)))
    lost = random.random(data.temperature.shape) < 0.5
    data["flag"] = data.temperature.copy(data=lost.astype(np.uint8))
    data["temperature"] = data.temperature.where(~lost, 1e6)
    found = study(data, Question(absolute=0.1))
    assert float(found.for_mean.median()) == pytest.approx(2 * 19.6**2, rel=0.06)


def test_memory_does_not_grow_with_the_recording():
    assert BlockSums(10**7, 100)._sums.nbytes <= BlockSums(256, 100)._sums.nbytes


def test_drift_and_short_series_are_named():
    random = np.random.default_rng(4)
    noise = normal(random, (200, 500))

    def said(series):
        return verdict(study(dataset(series), Question()))

    assert said(noise + np.linspace(0, 1, 500)).state == "drifts"
    assert said(noise + (np.arange(500) > 300)).state == "drifts"
    assert said(autoregressive(random, (200, 500), 0.8)).state == "not enough"
    assert said(autoregressive(random, (200, 100), 0.9)).state == "too short"
    assert said(noise[:, :1]).headline.endswith("you have 1 frame.")
    assert said(noise * np.nan).state == "too short"
    assert said(noise * 0 + 7).state == "enough"


def test_a_probe_in_a_mask_is_pointed_out():
    series = normal(np.random.default_rng(5), (40, 50))
    series[0] = np.nan
    with pytest.warns(ThermopivWarning, match="Probe 1 has no valid sample"):
        study(dataset(series), Question(probes=((0, 0),)))


def test_counts_are_rounded_up_to_two_figures():
    assert [rounded(n) for n in (7, 99, 301, 1400, 1401)] == ["7", "99", "310", "1,400", "1,500"]
