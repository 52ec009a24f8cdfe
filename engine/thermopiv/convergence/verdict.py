"""A study in plain words."""

from dataclasses import dataclass

import numpy as np

from thermopiv.convergence.bands import FEWEST_SAMPLES
from thermopiv.convergence.study import Study

_POINTS = 0.9  # share of the points that the counts satisfy
_FEWEST_EFFECTIVE = 20  # independent samples, below which the bands are too narrow
_DRIFTING = 0.1  # share of the points


@dataclass(frozen=True)
class Verdict:
    state: str  # "enough", "not enough", "too short" or "drifts"
    headline: str
    notes: list[str]
    for_mean: float = np.nan
    for_variance: float = np.nan


def verdict(study: Study) -> Verdict:
    known = np.isfinite(study.for_mean.values)
    have, noun = study.samples, study.noun
    if not known.any():
        return Verdict(
            "too short",
            f"Too short to judge: a point needs at least {FEWEST_SAMPLES} valid samples, and you "
            f"have {_counted(have, noun)}.",
            [],
        )
    mean, variance = (
        float(np.quantile(needed.values[known], _POINTS, method="higher"))
        for needed in (study.for_mean, study.for_variance)
    )
    effective = float(np.median(study.effective[known]))
    drifting = float(study.drifting[known].mean())
    notes = _notes(study, known, effective)
    if drifting > _DRIFTING:
        state = "drifts"
        where = f" at {100 * drifting:.0f} % of the points" if known.size > 1 else ""
        headline = (
            f"The mean drifts{where}, so it has no value to settle on. Either the conditions "
            "changed, or the recording is shorter than the slowest motion."
        )
        notes = []
    elif effective < _FEWEST_EFFECTIVE:
        state = "too short"
        worth = _counted(max(round(effective), 1), "independent sample")
        headline = (
            f"Too short to judge: your {_counted(have, noun)} are worth about {worth}, and the "
            f"bands need {_FEWEST_EFFECTIVE}."
        )
        notes = ["Record for longer: the recording must span the slowest motion many times."]
    else:
        state = "enough" if max(mean, variance) <= have else "not enough"
        headline = _counts(study, mean, variance)
    return Verdict(state, headline, notes, mean, variance)


def rounded(count: float) -> str:
    """Up, to two figures: the estimate holds no more."""
    step = 10 ** max(len(str(int(count))) - 2, 0)
    return f"{-(-int(count) // step) * step:,}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _counts(study: Study, mean: float, variance: float) -> str:
    def clause(subject: str, needed: float, tolerance: str) -> str:
        count = int(rounded(needed).replace(",", ""))
        if needed <= study.samples:
            count = min(count, study.samples)
            return f"{subject} settled to {tolerance} after {_counted(count, study.noun)}"
        return f"{subject} need about {_counted(count, study.noun)} to settle to {tolerance}"

    second = "stresses" if set(study.variables) <= {"u", "v"} else "variances"
    return (
        f"{clause('Means', mean, study.tolerance_text)}; "
        f"{clause(second, variance, f'{100 * study.variance_share:.3g} %')}, "
        f"and you have {study.samples:,}."
    )


def _notes(study: Study, known: np.ndarray, effective: float) -> list[str]:
    notes = []
    if known.size > 1:
        mean, variance = (np.median(n.values[known]) for n in (study.for_mean, study.for_variance))
        notes.append(
            f"Counts hold for {100 * _POINTS:.0f} % of the {known.sum():,} points, "
            "each at 95 % confidence. "
            f"A typical point needs {rounded(mean)} and {rounded(variance)}."
        )
    if _FEWEST_EFFECTIVE <= effective < study.samples / 2:
        notes.append(
            f"Correlation and gaps leave about {rounded(effective)} independent samples "
            "at a typical point."
        )
    if sparse := int((study.measured & ~known).sum()):
        notes.append(
            f"Left out, with under {FEWEST_SAMPLES} valid samples: {_counted(sparse, 'point')}."
        )
    return notes
