"""An infrared camera whose every pixel has its own gain and offset."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

# A cooled mid-wave camera: about 6,000 counts at room temperature, and 170 more for each kelvin.
R, B, F, OFFSET = 5.0e8, 3500.0, 1.0, 2000.0
FULL_SCALE = 2**16 - 1


@dataclass(frozen=True)
class Camera:
    gain: np.ndarray  # (y, x), about 1; 0 for a dead pixel
    offset: np.ndarray  # counts at no radiation
    noise: np.ndarray  # standard deviation in one frame, in counts
    bad: np.ndarray  # true for the dead, stuck and noisy pixels
    rng: np.random.Generator

    @classmethod
    def make(
        cls,
        shape: tuple[int, int],
        *,
        seed: int = 0,
        gain_spread: float = 0.05,
        offset_spread: float = 150.0,
        noise: float = 0.04,
        bad_share: float = 0.002,
    ) -> Self:
        """`noise` is in kelvin at 300 K, and `offset_spread` in counts."""
        rng = np.random.default_rng(seed)
        gain = 1 + gain_spread * rng.standard_normal(shape)
        offset = OFFSET + offset_spread * rng.standard_normal(shape)
        scatter = np.full(shape, noise * (_signal(300.5) - _signal(299.5)))
        bad = rng.random(shape) < bad_share
        dead, stuck, noisy = bad & (rng.integers(3, size=shape) == np.arange(3)[:, None, None])
        gain[dead | stuck] = 0
        offset[stuck], scatter[stuck] = FULL_SCALE, 0
        scatter[noisy] *= 25
        return cls(gain, offset, scatter, bad, rng)

    def record(
        self,
        temperature: ArrayLike,
        frames: int = 1,
        *,
        emissivity: ArrayLike = 1.0,
        reflected_temperature: float = 293.15,
    ) -> np.ndarray:
        """(frame, y, x) counts of a surface at `temperature`: a number, a map or a map a frame."""
        share = np.asarray(emissivity)
        seen = share * _signal(temperature) + (1 - share) * _signal(reflected_temperature)
        counts = self.gain * seen + self.offset
        shape = counts.shape if counts.ndim == 3 else (frames, *counts.shape)
        counts = counts + self.noise * self.rng.standard_normal(shape, np.float32)
        return np.rint(counts).clip(0, FULL_SCALE).astype(np.uint16)


def _signal(temperature: ArrayLike) -> np.ndarray:
    return R / (np.exp(B / np.asarray(temperature, float)) - F)
