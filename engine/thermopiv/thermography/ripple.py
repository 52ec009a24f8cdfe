"""A camera's ripple, told from a wall's ribs and taken off the image.

Both are waves that fill the image. The camera's are faint and fine, or ask for more conduction than
the heater could feed. A wave that may be either is reported.
"""

from typing import Any, NamedTuple

import numpy as np

from thermopiv.thermography.waves import Wave, find_waves

# Periods, in px. A rig is set up to show its ribs with more pixels than the first two.
_FINEST, _FINE, _LONGEST = 8.0, 12.0, 32.0
_FAINT = (0.3, 0.15, 0.12)  # K at those periods; a few times a usual camera's noise
# Shares of the heater's flux that a wave's conduction makes up, and so its effect on h.
_NEGLIGIBLE, _NOTABLE, _IMPOSSIBLE = 0.001, 0.02, 1.8
_RIBS = (0.1, 0.9)  # the range of ribs and of arrays of jets
_PEAKED = 8.0  # the prominence of a wave that covers a quarter of the image; an edge has none
_ON_LATTICE = 0.35  # bins
_FAINTEST_KIN = 0.02  # of a wave, for an overtone to count
_BESIDE_RIBS = 0.1  # of the strongest of the wall's waves; anything weaker may be its overtone


class Ripple(NamedTuple):
    removed: tuple[Wave, ...] = ()
    ribbed: bool = False  # whether the wall itself has waves all over
    patchy: bool = False  # whether a faint, fine wave is left on a part of the image
    doubt: str = ""

    @property
    def attrs(self) -> dict[str, Any]:
        found: dict[str, Any] = {"ripple_doubt": self.doubt} if self.doubt else {}
        if self.removed:
            highest = max(self.removed, key=lambda wave: abs(wave.height))
            found |= {"ripple_period": highest.period, "ripple_amplitude": abs(highest.height)}
        return found


def remove_ripple(image: np.ndarray, weights: tuple[float, float], told: bool) -> Ripple:
    """In place. `weights` turn K/px² along x and y into shares of the heater's flux.

    If `told`, the user has said that every wave which may be the camera's is so.
    """

    def share(wave: Wave) -> float:
        return float(abs(wave.height) * (2 * np.pi * wave.frequency[::-1]) ** 2 @ weights)

    removed: list[Wave] = []
    kept: list[Wave] = []
    unsure: list[Wave] = []
    waves, patchy = find_waves(image), False
    for wave in waves:
        effect, fine = share(wave), wave.period < _FINE
        if _is_overtone(wave, kept, image.shape) or effect < _NEGLIGIBLE:
            kept.append(wave)
            continue
        if not _is_suspect(wave):
            kept.append(wave)
            patchy |= wave.period < _FINEST and wave.prominence > _PEAKED
            continue
        loudness = _loudness(wave)
        alone = not _has_kin(wave, waves, image.shape)
        unlike_ribs = fine or (alone and not _RIBS[0] < effect < _RIBS[1])
        cameras = told or effect > _IMPOSSIBLE or (loudness < 1 and unlike_ribs)
        (removed if cameras else kept).append(wave)
        if cameras:
            doubtful = wave.period > _FINEST and effect > (_RIBS[0] if fine else _NOTABLE)
        else:
            doubtful = loudness < 2 if fine else loudness < 1 and alone and effect > _NOTABLE
        if doubtful and not told and effect < _IMPOSSIBLE:
            unsure.append(wave)

    # A wave belongs with its overtones. Those of readout channels outweigh it, unlike a rib's.
    channels = [
        wave
        for wave in kept
        if _is_suspect(wave)
        and _loudness(wave) < 1
        and sum(_has_multiple(wave, [one], image.shape) for one in removed) > 1
    ]
    removed += channels
    for wave in removed:
        image -= wave.image(image.shape)
    ribbed = any(one.everywhere and share(one) > _NOTABLE for one in kept if one not in removed)
    if not unsure:
        return Ripple(tuple(removed), ribbed, patchy)
    wave = max(unsure, key=share)
    taken, other = ("camera", "wall") if wave in removed else ("wall", "camera")
    return Ripple(
        tuple(removed),
        ribbed,
        patchy,
        f"A wave of {1e3 * abs(wave.height):.3g} mK and {wave.period:.1f} px fills the image, and "
        f"is worth ±{100 * share(wave):.0f} % in h. It is taken for the {taken}'s. If it is the "
        f"{other}'s, give --patterns {other}; an image with the heater off tells.",
    )


def _is_suspect(wave: Wave) -> bool:
    return wave.everywhere and wave.period <= _LONGEST


def _loudness(wave: Wave) -> float:
    """Below 1, it is as faint as a camera's."""
    return abs(wave.height) / float(np.interp(wave.period, (_FINEST, _FINE, _LONGEST), _FAINT))


def _has_kin(wave: Wave, waves: list[Wave], shape: tuple[int, ...]) -> bool:
    """Real ribs have overtones, and an array of jets has a like wave in another direction."""
    return _has_multiple(wave, waves, shape, _FAINTEST_KIN) or any(
        abs(one.frequency @ wave.frequency) * one.period * wave.period < 0.9
        and 0.5 < abs(one.laplacian / wave.laplacian) < 2
        and abs(one.period / wave.period - 1) < 0.05
        for one in waves
    )


def _is_overtone(wave: Wave, walls: list[Wave], shape: tuple[int, ...]) -> bool:
    """Ribs and arrays of jets also have weaker waves, at sums of their own frequencies."""
    strength = abs(wave.laplacian)
    walls = [one for one in walls if abs(one.laplacian) > strength / 2]
    if any(_has_multiple(one, [wave], shape, least=0) for one in walls):
        return True
    walls = [one for one in walls if one.everywhere]
    if any(_BESIDE_RIBS * abs(one.laplacian) > strength for one in walls):
        return True
    signed = np.array([sign * one.frequency for one in walls for sign in (1, -1)]).reshape(-1, 2)
    return _hits(signed[:, None, None] + np.arange(1, 4)[:, None, None] * signed, wave, shape)


def _has_multiple(
    wave: Wave, others: list[Wave], shape: tuple[int, ...], least: float = _BESIDE_RIBS
) -> bool:
    """At a multiple of its frequency, and with at least this share of its strength."""
    multiples = np.r_[-8:-1, 2:9][:, None] * wave.frequency
    strong = (one for one in others if abs(one.laplacian) > least * abs(wave.laplacian))
    return any(_hits(multiples, one, shape) for one in strong if one is not wave)


def _hits(frequencies: np.ndarray, wave: Wave, shape: tuple[int, ...]) -> bool:
    misses = ((frequencies - wave.frequency + 0.5) % 1 - 0.5) * shape
    return bool((np.abs(misses) < _ON_LATTICE).all(axis=-1).any())
