"""Arguments for each operation of the refinement. Every pair of a batch has its own scale."""

import numpy as np

import cases
from cases import NUMPY
from thermopiv.backends.refinement import MARGIN, TAPS, TERMS, cells_of
from thermopiv.backends.stages import Stage
from thermopiv.velocimetry import knots

NAMES = [stage.name.lower() for stage in Stage if stage <= Stage.IMPROVE_KNOTS]
ON_PIXELS = NAMES[: Stage.JUDGE_EVIDENCE]


def arguments_of(name, seed, pairs, shape, kind="plain"):
    """The arrays of a call, and its tables by name. `shape` is that of the operation's own grid.

    The kinds are "plain", "holed", "solid", and "featureless": a missing, a black and a grey pair.
    """
    random = np.random.default_rng(seed)
    make = _on_pixels if name in ON_PIXELS else _on_knots
    arrays = make(random, pairs, shape, kind)[name]()
    tables = {
        "choose_whitening": {"table": knots.whitening_table()},
        "count_freedom": {"waves": knots.wave_table()},
        "adapt_compliance": {"limits": knots.compliance_limits(kind == "solid")},
    }
    if name in ("measure_roughness", "improve_knots") and (kind == "solid" or pairs > 1):
        walls = random.choice([1, 1e-4], (1 if kind == "plain" else pairs, *shape), p=[0.8, 0.2])
        walls[1:2] = 1
        arrays += (np.stack([walls, walls < 1], axis=1),)
    return _single(arrays), tables.get(name, {})


def _single(arrays):
    if isinstance(arrays, tuple):
        return tuple(map(_single, arrays))
    return None if arrays is None else np.ascontiguousarray(arrays, np.float32)


def _on_pixels(random, pairs, shape, kind):
    gains = random.uniform(0.5, 2, (pairs, 2, 1, 1))
    warped = gains * cases.exposures(random, pairs, shape, (0.3, -0.2))
    if kind == "holed":
        warped = np.where(cases.patches(random, (pairs, 1, *shape)), np.nan, warped)
        # Particles so fine that the whitening takes them for aliased, in part or wholly.
        warped += gains * random.normal(size=(pairs, 1, *shape)) * random.uniform(0.4, 0.7)
    if kind == "featureless":
        warped[:] = np.resize([np.nan, 0, 2], pairs)[:, None, None, None]
    warped = _single(warped)
    cells = cells_of(shape[0])
    shifts = None
    if kind != "solid":
        shifts = _single(0.2 * cases.speckle(random, (pairs, 2, cells + 2 * MARGIN, shape[1])))

    def weighed():
        fit = NUMPY.regress_mismatch(warped, shifts)
        residual, counted = NUMPY.find_residual(warped, shifts, fit)
        wide = counted.mean(axis=(2, 3), keepdims=True) * random.uniform(0.5, 2, counted.shape)
        return warped, residual, wide, fit

    return {
        "choose_compression": lambda: (warped,),
        "choose_whitening": lambda: (warped,),
        "filter_images": lambda: (cases.padded(warped), random.normal(size=(pairs, TAPS, TAPS))),
        "regress_mismatch": lambda: (warped, shifts),
        "find_residual": lambda: (warped, shifts, random.normal(size=(pairs, 4))),
        "weigh_pixels": weighed,
    }


def _on_knots(random, pairs, shape, kind):
    def smooth(channels):
        return cases.speckle(random, (pairs, channels, *shape))

    seen = np.full((pairs, 1, *shape), kind != "featureless")
    if kind == "holed":
        seen = ~cases.patches(random, seen.shape)

    def tensor():
        xx, yy, unshared = np.exp(0.5 * smooth(3)).swapaxes(0, 1)
        xy = random.uniform(-0.9, 0.9, xx.shape) * np.sqrt(xx * yy)
        return seen * random.uniform(5, 200, (pairs, 1, 1, 1)) * np.stack([xx, xy, yy, unshared], 1)

    near = tensor()
    evidence = NUMPY.judge_evidence(near, tensor())
    first = NUMPY.adapt_compliance(evidence, None, knots.compliance_limits(kind == "solid"))
    compliance = first * np.exp(smooth(TERMS) + random.uniform(-4, 2, (pairs, 1, 1, 1)))

    def before():
        if kind == "plain":
            return None
        freedom, _ = NUMPY.count_freedom(compliance, evidence, knots.wave_table())
        excess = np.exp(smooth(TERMS) + random.normal(0, 2, (pairs, TERMS, 1, 1)))
        return compliance, freedom, seen * excess * compliance * freedom

    def problem():
        score = near[:, ::2] * smooth(2) * random.choice([0.1, 3], (pairs, 1, 1, 1))
        return 3 + 0.1 * smooth(2), score, near, evidence, compliance

    return {
        "judge_evidence": lambda: (near, tensor()),
        "measure_agreement": lambda: (
            near,
            seen * random.uniform(0, 16, (pairs, 2, *shape)),
            smooth(2),
        ),
        "measure_roughness": lambda: (3 + smooth(2),),
        "count_freedom": lambda: (compliance, evidence),
        "adapt_compliance": lambda: (evidence, before()),
        "improve_knots": problem,
    }
