"""The convergence of a dataset's variables, read a few samples at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import xarray as xr

from thermopiv.convergence.bands import Bands, running
from thermopiv.convergence.needs import BlockSums, Errors
from thermopiv.errors import SettingError, warn

SAMPLE_DIMENSIONS = ("pair", "frame", "image")
_USUAL = (("u", "v"), ("h",), ("temperature",))
_READ_BYTES = 8 * 2**20


@dataclass(frozen=True)
class Question:
    """What to look at, and how good is good enough. Values are in the dataset's units."""

    variables: tuple[str, ...] = ()  # by default the main ones
    probes: tuple[tuple[float, ...], ...] = ()  # x first; by default three are chosen
    share: float = 0.01  # tolerance of the means, as a share of the scale
    scale: float | None = None  # by default Ub, or else the RMS value
    absolute: float | None = None  # tolerance of the means; replaces the share
    variance_share: float = 0.1


@dataclass(frozen=True)
class Probe:
    label: str
    place: dict[str, float]  # of the nearest point, x first
    index: int  # into the flattened field


@dataclass(frozen=True)
class Study:
    """Maps have the field's shape. Each holds the worst of the variables."""

    variables: tuple[str, ...]
    units: str
    noun: str  # what one sample is called
    samples: int
    tolerance: float
    tolerance_text: str
    variance_share: float
    bulk_velocity: float | None
    for_mean: xr.DataArray
    for_variance: xr.DataArray
    measured: np.ndarray
    effective: np.ndarray
    drifting: np.ndarray
    probes: list[Probe]
    counts: np.ndarray
    curves: dict[str, Bands]  # each (probe, count)


def series_names(data: xr.Dataset) -> list[str]:
    return [
        str(name)
        for name, array in data.data_vars.items()
        if array.ndim and array.dims[0] in SAMPLE_DIMENSIONS and name != "flag"
    ]


def choose_variables(data: xr.Dataset, asked: Sequence[str]) -> tuple[str, ...]:
    known = series_names(data)
    usual = next((group for group in _USUAL if set(group) <= set(known)), (known[0],))
    names = tuple(dict.fromkeys(asked)) or usual
    for name in names:
        if name not in known:
            raise SettingError(f"{name!r} is not one of its series: {', '.join(known)}.")
    if len({(data[name].dims, data[name].attrs.get("units")) for name in names}) > 1:
        raise SettingError(f"{' and '.join(names)} differ in units or shape. Take one at a time.")
    return names


def valid_samples(data: xr.Dataset, name: str, stride: int = 1) -> Iterator[np.ndarray]:
    """Runs of samples as (sample, point), NaN where flagged. A stride skips whole runs."""
    array = data[name].variable
    chunk = (array.encoding.get("chunks") or (1,))[0]
    step = chunk * max(_READ_BYTES // (8 * chunk * max(array[:1].size, 1)), 1)
    flagged = "flag" in data and set(data["flag"].dims) <= set(array.dims)
    for start in range(0, len(array), step * stride):
        run = {array.dims[0]: slice(start, start + step)}
        values = array.isel(run).load()
        if flagged:
            values = values.where(data["flag"].variable.isel(run, missing_dims="ignore") == 0)
        yield values.values.reshape(len(values), -1)


def study(data: xr.Dataset, question: Question) -> Study:
    names = choose_variables(data, question.variables)
    series = data[names[0]]
    field = series[0].drop_vars([series.dims[0]], errors="ignore")
    probes = [_nearest(field, place, n) for n, place in enumerate(question.probes, 1)]
    errors = [_errors(data, name) for name in names]

    units = str(series.attrs.get("units", ""))
    is_flow = set(names) <= {"u", "v"}
    bulk = data.attrs.get("settings", {}).get("bulk_velocity") if is_flow else None
    tolerance, text = _tolerance(question, errors, bulk, units)
    for_mean = reduce(np.maximum, [e.for_mean(tolerance) for e in errors])
    for_variance = reduce(np.maximum, [e.for_variance(question.variance_share) for e in errors])
    valid = reduce(np.minimum, [e.valid for e in errors])

    probes = probes or _automatic(field, for_mean, valid)
    for probe in probes:
        if not valid[probe.index]:
            warn(f"Probe {probe.label} has no valid sample: it is masked or always flagged.")
    curves = {}
    for name, recorded in zip(names, _probe_series(data, names, probes), strict=True):
        counts, curves[name] = running(recorded)
    return Study(
        variables=names,
        units=units,
        noun=str(series.dims[0]),
        samples=min(e.samples for e in errors),
        tolerance=tolerance,
        tolerance_text=text,
        variance_share=question.variance_share,
        bulk_velocity=bulk,
        for_mean=field.copy(data=for_mean.reshape(field.shape)),
        for_variance=field.copy(data=for_variance.reshape(field.shape)),
        measured=(valid > 0).reshape(field.shape),
        effective=reduce(np.minimum, [e.effective for e in errors]).reshape(field.shape),
        drifting=reduce(np.logical_or, [e.drifting for e in errors]).reshape(field.shape),
        probes=probes,
        counts=counts,
        curves=curves,
    )


def _errors(data: xr.Dataset, name: str) -> Errors:
    sums = BlockSums(len(data[name]), data[name][0].size)
    for values in valid_samples(data, name):
        sums.add(values)
    return sums.errors()


def _probe_series(data: xr.Dataset, names: Sequence[str], probes: list[Probe]) -> np.ndarray:
    """(variable, probe, sample), without the empty end of an unfinished result."""
    points = [probe.index for probe in probes]
    series = np.array(
        [np.concatenate([run[:, points] for run in valid_samples(data, n)]).T for n in names], float
    )
    filled = np.flatnonzero(np.isfinite(series).any(axis=(0, 1)))
    return series[..., : filled[-1] + 1 if filled.size else 1]


def _tolerance(
    question: Question, errors: list[Errors], bulk: float | None, units: str
) -> tuple[float, str]:
    def quantity(value: float) -> str:
        return f"{value:.3g}" if units in ("", "1") else f"{value:.3g} {units}"

    if question.absolute:
        return question.absolute, quantity(question.absolute)
    percent = f"{100 * question.share:.3g} % of"
    if question.scale:
        return question.share * question.scale, f"{percent} {quantity(question.scale)}"
    if bulk:
        return question.share * bulk, f"{percent} Ub"
    squares = np.sum([e.mean**2 + np.nan_to_num(e.variance) for e in errors], axis=0)
    squares = squares[np.isfinite(squares)]
    rms = float(np.sqrt(squares.mean())) if squares.any() else 0.0
    # A field of zeros meets any tolerance.
    return question.share * (rms or 1.0), f"{percent} the RMS value ({quantity(rms)})"


def _probe(field: xr.DataArray, index: int, label: str) -> Probe:
    indices = zip(field.dims, np.unravel_index(index, field.shape), strict=True)
    # Adding zero turns the -0 of an upward axis into 0.
    return Probe(
        label, {str(d): float(field[d][i]) + 0.0 for d, i in reversed(list(indices))}, index
    )


def _nearest(field: xr.DataArray, place: Sequence[float], number: int) -> Probe:
    indices = []
    for dim, value in zip(field.dims, reversed(place), strict=True):
        axis = field[dim].values
        margin = np.abs(np.diff(axis)).max() if len(axis) > 1 else np.inf
        if not axis.min() - margin <= value <= axis.max() + margin:
            units = field[dim].attrs.get("units", "")
            raise SettingError(
                f"probe {number} is at {dim} = {value:g} {units}, and the field runs from "
                f"{axis.min():g} to {axis.max():g} {units}. Move it, or give its unit."
            )
        indices.append(np.abs(axis - value).argmin())
    return _probe(field, int(np.ravel_multi_index(indices, field.shape)), str(number))


def _automatic(field: xr.DataArray, needed: np.ndarray, valid: np.ndarray) -> list[Probe]:
    """A calm, a typical and a demanding point, among those that are nearly always valid."""
    if not valid.any():
        return []
    points = np.flatnonzero(valid >= 0.8 * valid.max())
    points = points[np.argsort(needed[points], kind="stable")]
    ranks = {"calm": 0.1, "typical": 0.5, "demanding": 0.9}
    chosen = {int(points[int(rank * len(points))]): label for label, rank in ranks.items()}
    if len(chosen) < len(ranks) or np.isnan(needed[points]).any():
        chosen = {index: str(number) for number, index in enumerate(chosen, 1)}
    return [_probe(field, index, label) for index, label in chosen.items()]
