"""Comparing a GPU with the host on a small problem, before it sees any of the user's data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from thermopiv import backends
from thermopiv.backends.interface import Backend
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import particle_pair
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.settings import PivSettings

TOLERANCE = 1e-3  # px
_LEAST_AGREEMENT = 0.99  # rounding may tip a few vectors over a threshold

# Windows, frame type, spline order and frame size. The first is the check on first use: it
# takes the fused kernel with whole and with shared blocks, and CuPy's FFT.
_CASES = (
    ("192,64x48,16,16", np.uint16, 5, (197, 203)),
    ("64,32,16,16", np.uint8, 3, (101, 131)),
    ("128x96,24,12,8", np.float32, 5, (101, 131)),
    ("256x32,20x64,32", np.uint16, 5, (101, 263)),
)
_UNFUSED = 192  # px: a window that fits the shared memory of no GPU
_HARD = (96, 112)  # px
_REFINED = (0, 0, 75, 61)  # the roi of the refined job; small, since numpy may be the judge


@dataclass(frozen=True)
class Agreement:
    case: str
    share: float  # of the vectors: the same flag, and within TOLERANCE

    @property
    def passed(self) -> bool:
        return self.share >= _LEAST_AGREEMENT

    def __str__(self) -> str:
        return f"{self.case}: {self.share:.2%} of vectors within {TOLERANCE} px"


def choose_backend(name: str) -> Backend:
    """A back end that is fit for PIV."""
    return backends.select(name, _first_use)


def compare(candidate: Backend, trusted: Backend) -> Iterator[Agreement]:
    """Whole jobs, with a mask and a background, on both back ends."""
    for windows, dtype, order, shape in _CASES:
        pairs = np.array([particle_pair(flows.vortices(200, 3), shape, seed) for seed in range(2)])
        a, b = (pairs >> 4).astype(dtype).swapaxes(0, 1)
        mask = np.zeros(shape, bool)
        mask[30:55, 40:71] = True
        jobs = [
            PivSettings.read({"windows": windows, "spline_order": order, "uncertainty": True}),
            PivSettings(windows=((32, 32),), ensemble=True, normalize_contrast=True),
            PivSettings.read({"windows": "32,16", "roi": _REFINED, "refine": True}),
        ]
        if min(shape) >= _UNFUSED:
            large = PivSettings(windows=((_UNFUSED, _UNFUSED),))
            jobs += [large.replace(uncertainty=True), large.replace(ensemble=True)]
        both, moving = (candidate, trusted), np.array([mask, np.roll(mask, -9, axis=1)])
        shares = [_same(job, a, b, mask, both, moving if job.refine else None) for job in jobs]
        # The worst of them, or a job with few vectors could be wholly wrong and pass.
        share = min(same.mean() for same in (*shares, _same_on_a_hard_flow(dtype, both)))
        yield Agreement(f"windows {windows} on {np.dtype(dtype)}", float(share))


def _same_on_a_hard_flow(dtype: type, both: Sequence[Backend]) -> np.ndarray:
    """A stream is lost beside a body, and the pairs of a batch settle at different passes."""
    pair = np.array(particle_pair(flows.no_slip_body((-200, 48), 24, 26), _HARD)) >> 4
    a, b = np.repeat(pair[:, None], 4, axis=1).astype(dtype)
    masks, none = np.zeros(a.shape, bool), np.zeros(_HARD, bool)
    masks[0, :20, :30] = masks[1] = True
    passes = PivSettings.read({"windows": "64,32,16", "tolerance": 1e-4, "max_passes": 5})
    return _same(passes.replace(denoise=True), a, b, none, both, masks)


def _same(
    settings: PivSettings,
    a: np.ndarray,
    b: np.ndarray,
    mask: np.ndarray,
    both: Sequence[Backend],
    masks: np.ndarray | None = None,
) -> np.ndarray:
    """For each vector, whether the two back ends agree."""
    results = []
    for backend in both:
        background = [backend.minimum(frames // 4) for frames in (a, b)]
        correlator = Correlator(settings, mask.shape, backend, mask, background)
        results.append(correlator(a, b, masks=masks).arrays)
    ours, theirs = results
    same = ours["flag"] == theirs["flag"]
    for name in ours.keys() & {"u", "v", "u_uncertainty", "v_uncertainty"}:
        same &= np.isclose(ours[name], theirs[name], rtol=0, atol=TOLERANCE, equal_nan=True)
    return np.asarray(same).ravel()


def _first_use(gpu: Backend, host: Backend) -> str | None:
    agreement = next(compare(gpu, host))
    return None if agreement.passed else str(agreement)
