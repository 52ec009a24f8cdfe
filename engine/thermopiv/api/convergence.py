"""`thermopiv.converge`."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from thermopiv.api.keywords import takes
from thermopiv.backends.interface import on_host
from thermopiv.convergence.settings import ConvergeSettings
from thermopiv.convergence.study import Study
from thermopiv.convergence.verdict import verdict
from thermopiv.errors import InputError
from thermopiv.execution.runner import Observer
from thermopiv.jobs.converge import judge, judge_result
from thermopiv.results.opening import path_of


@takes(ConvergeSettings)
def converge(result: xr.Dataset | str | os.PathLike[str], **keywords: Any) -> xr.Dataset:
    """Tell whether a recording is long enough, as `thermopiv converge` does.

    Parameters
    ----------
    result
        A dataset with a series, such as `piv` or `run` gives, or the path of a stored result. Of a
        campaign, the plane that falls shortest is given, unless `plane` names one.

    Returns
    -------
    Maps of the samples that the means and the variances need, and at each probe the running mean
    and deviation with their 95 % bands. The attribute `verdict` is "enough", "not enough",
    "too short" or "drifts", and `headline` says it in words.
    """
    asked = ConvergeSettings.read(keywords)
    if isinstance(result, xr.Dataset) and "planes" in result.attrs:
        result = path_of(result)
    if isinstance(result, xr.Dataset):
        return _dataset(judge(_readable(result), "The dataset", asked, None, Observer()))
    if not isinstance(result, str | os.PathLike):
        raise InputError(f"result is a {type(result).__name__}; give a Dataset or a result's path.")
    parts = list(judge_result(Path(result).expanduser(), asked, None, Observer()))
    worst = max(parts, key=lambda part: part.shortfall)
    return _dataset(worst.study).assign_attrs({"plane": worst.plane} if worst.plane else {})


def _readable(data: xr.Dataset) -> xr.Dataset:
    """The series is gone through several times, so what is not stored is computed once."""
    if "source" in data.encoding:
        return data
    data = data.compute()
    return data.copy(data={name: on_host(one.data) for name, one in data.items()})


def _dataset(study: Study) -> xr.Dataset:
    def field(values: Any, meaning: str) -> xr.DataArray:
        like = study.for_mean.reset_coords(drop=True)
        return xr.DataArray(values, like.coords, attrs={"units": "1", "long_name": meaning})

    variables: dict[str, Any] = {
        "samples_for_mean": field(study.for_mean.values, "samples that the means need"),
        "samples_for_variance": field(study.for_variance.values, "samples that the variances need"),
        "effective_samples": field(study.effective, "independent samples that the series is worth"),
        "drifting": field(study.drifting, "whether the mean drifts"),
    }
    for name, bands in study.curves.items():
        for part, values in bands._asdict().items():
            variables[f"running_{part}_{name}"] = ("probe", "count"), values, {"units": study.units}
    coordinates: dict[str, Any] = {
        "probe": np.array([probe.label for probe in study.probes], str),
        "count": ("count", study.counts, {"units": "1", "long_name": "samples so far"}),
    }
    for dim in study.for_mean.dims:
        places = [probe.place[str(dim)] for probe in study.probes]
        coordinates[f"probe_{dim}"] = "probe", places, study.for_mean[dim].attrs
    said = verdict(study)
    attrs = {
        "verdict": said.state,
        "headline": said.headline,
        "notes": said.notes,
        "variables": list(study.variables),
        "samples": study.samples,
        "tolerance": study.tolerance,
        "needed_for_mean": said.for_mean,
        "needed_for_variance": said.for_variance,
    }
    return xr.Dataset(variables, coordinates, attrs)
