"""A recording in which every pair has its own shift, so that any fault of order shows."""

import numpy as np

SHAPE = (64, 80)
# (u, v) in pixels. Twelve, so that 10 has to sort after 6. None is another one reversed.
SHIFTS = [(u, v) for u in (1, 2, 3, 4) for v in (-2, 0, 3)]


def record(shifts=SHIFTS, top=4095):
    """(pair, exposure, y, x) of uint16 with counts up to `top`; uint8 if that is enough."""
    random = np.random.default_rng(6)
    rows, columns = (np.arange(size)[:, None] for size in SHAPE)
    frames = np.empty((len(shifts), 2, *SHAPE))
    for pair, (u, v) in enumerate(shifts):
        y, x = (random.uniform(-8, size + 8, 350) for size in SHAPE)
        for t in (0, 1):
            down = np.exp(-((rows - y - t * v) ** 2) / 2)
            frames[pair, t] = down @ np.exp(-((columns - x - t * u) ** 2) / 2).T
    return np.rint(np.minimum(frames / 2, 1) * top).astype("u1" if top < 256 else "u2")


def shift_of(a, b):
    """(u, v) to the nearest pixel, by a correlation that owes nothing to the product."""
    a, b = (np.fft.rfft2(frame - np.mean(frame, dtype=float)) for frame in (a, b))
    plane = np.fft.fftshift(np.fft.irfft2(a.conj() * b, SHAPE))
    row, column = np.unravel_index(plane.argmax(), SHAPE)
    return int(column) - SHAPE[1] // 2, int(row) - SHAPE[0] // 2


def shifts_of(pairs):
    """Of what `open_pairs` gives, in its order."""
    assert pairs.shape == SHAPE
    return [shift_of(a, b) for a, b in zip(*pairs.read(0, len(pairs)), strict=True)]
