"""Arguments for each operation on the grid of vectors. The pairs of a batch differ in kind."""

import numpy as np

import cases
from cases import NUMPY
from thermopiv.backends.flags import Flag
from thermopiv.backends.stages import Stage
from thermopiv.backends.vectors import Field

NAMES = [stage.name.lower() for stage in Stage if stage > Stage.IMPROVE_KNOTS]
PAIRS = 4


def numbers(*values):
    return np.array(values, np.float32)


def arguments_of(name, seed, shape):
    """The arrays of a call, and the rest by name.

    The pairs are good, poor on one side, poor all over, and wholly rejected.
    """
    random, grid = np.random.default_rng(seed), (PAIRS, *shape)

    def planes(channels, low, high):
        return random.uniform(low, high, (PAIRS, channels, *shape)).astype(np.float32)

    def field():
        rejected = np.ones(grid) * np.reshape([0.01, 0.1, 0.7, 1], (PAIRS, 1, 1))
        rejected[1, :, : shape[1] // 2] = 0.6
        faults = random.choice(np.uint8([1, 2, 4, 10, 12]), grid)
        flags = faults * (random.random(grid) < rejected)
        flags[1:][cases.patches(random, grid)[1:]] = Flag.MASKED
        peaks = cases.peaks(random, PAIRS, shape)
        peaks = np.where(flags[:, None] == 0, np.nan_to_num(peaks, nan=0.5), peaks)
        return Field(3 + planes(2, -1, 1), flags, peaks)

    one, other = field(), field()
    shifts, flags, peaks = one
    scatter = np.exp(planes(2, -5, -1))
    cases.spoil(random, scatter, [np.nan, 0], 0.1)
    logs, joint = (NUMPY.log_scatter(scatter, flags, joint) for joint in (False, True))
    left, maybe = planes(1, 0.1, 1), lambda array: None if seed == 2 else array
    weighted, typical = NUMPY.trust_shifts(scatter, flags, joint, shifts)
    masks = (128 * (random.random(grid) < np.reshape([0.03, 0.45, 0.6, 0], (-1, 1, 1)))).astype(
        "u1"
    )
    masks[3] = cases.patches(random, shape)
    reach = (1 + seed % 3, 4)
    agreement = [np.concatenate([planes(1, 0.1, 0.7), planes(3, 0.25, 1)], 1) for _ in range(2)]
    scales = {"scales": numbers(16, 2, 1.5)}
    wanted, doubts = masks[::-1].copy(), other.flags
    found, best = (cases.peaks(random, PAIRS, shape) for _ in range(2))
    votes = np.round(random.normal(0, 1.5, (PAIRS, 2, 40)), 2).astype(np.float32)
    votes[:, :, ::7], votes[2] = np.nan, np.nan
    guesses = np.where(
        np.arange(PAIRS)[:, None, None] == 2, np.nan, votes[:, 0, 1:13].reshape(-1, 6, 2)
    )
    guesses[..., 1] = guesses[..., 0] / 2
    tried = (shape[0] + 1) // 2, shape[1]
    places = np.hstack([random.integers(-1, tried[k], (PAIRS, shape[k])) for k in range(2)])
    return {
        "begin_search": ((one,), scales),
        "review_search": ((best, 2 * best[:, :2], flags, shifts, wanted), scales),
        "find_streams": ((found, wanted), scales),
        "choose_guesses": (
            (2 * shifts, doubts, wanted, votes, maybe(votes[..., :9] + 400)),
            scales,
        ),
        "aim_guess": ((shifts - 3, guesses, doubts, wanted), {"number": seed} | scales),
        "correct_peaks": (
            (one, cases.peaks(random, PAIRS, tried), planes(2, -3, 3), places.astype(np.float32)),
            scales,
        ),
        "keep_higher": ((one, best, found, maybe(flags), doubts), scales),
        "find_shear": ((shifts * numbers(1, 0.5, 2, 0.7)[:, None, None, None], wanted), scales),
        "follow_streaks": (
            (shifts, planes(2, -1, 1), planes(7, 0.3, 1), numbers(1, 0, 1, 1), doubts, wanted),
            {},
        ),
        "mask_windows": ((masks,), {"size": (min(shape[0], 9), 8), "spacing": reach}),
        "find_walls": ((masks,), {}),
        "count_lost": ((peaks, flags), scales),
        "find_settled": (
            (
                one,
                other._replace(
                    shifts=shifts + planes(2, 0, 0.2) * numbers(1, 0.5, 1, 1)[:, None, None, None]
                ),
            ),
            {"tolerance": numbers(0.13)},
        ),
        "keep_settled": ((one, other, numbers(0, 1, 1, 0)), {}),
        "find_supported": ((shifts, flags), {"reach": reach, "tolerances": numbers(0.5, 0.9)}),
        "suspect_chance": (
            (one, 3 + planes(2, -3, 3), planes(1, 0.3, 1).round()),
            {"reach": reach},
        ),
        "log_scatter": ((scatter, flags), {"joint": bool(seed % 2)}),
        "estimate_noise": (
            (scatter, flags, logs, shifts, maybe(left)),
            {"apart": reach, "factors": numbers(0.1, 0.2, 0.3)},
        ),
        "add_bias": ((*(planes(2, 0, 1e-4) for _ in range(3)), maybe(left)), {}),
        "trust_shifts": ((scatter, flags, joint, shifts), {}),
        "find_missed": ((weighted, planes(3, 1, 2)), {}),
        "split_band": ((weighted, planes(3, 1, 2), planes(2, -1, 1), shifts), {}),
        "keep_band": (
            (
                shifts,
                other.shifts,
                planes(2, 2, 4),
                planes(2, 0, 1) * numbers(0.03, 1)[:, None, None],
                maybe(left),
                typical,
            ),
            {"shares": numbers(0.3, 0.1)},
        ),
        "judge_fit": (
            (*agreement, planes(4, 0, 3), masks[: 1 if seed % 2 else None], maybe(other.flags)),
            {"reach": (1, 3, 2, 4)},
        ),
        "count_far": (
            (shifts * numbers(1, -1)[:, None, None], flags),
            {"limits": numbers(3.5, 3.9)},
        ),
        "finish_vectors": (
            (one, maybe(planes(4, 0, 1))),
            {"speed": numbers(0.37), "upward": seed % 4 < 2},
        ),
    }[name]
