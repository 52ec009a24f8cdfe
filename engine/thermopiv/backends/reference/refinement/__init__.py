"""The spline refinement's operations. Constants match kernels/core/refinement."""

from thermopiv.backends.reference.refinement import evidence, multigrid, stiffness, whitening


class NumpyStages:
    choose_compression = staticmethod(whitening.choose_compression)
    choose_whitening = staticmethod(whitening.choose_whitening)
    filter_images = staticmethod(whitening.filter_images)
    regress_mismatch = staticmethod(evidence.regress_mismatch)
    find_residual = staticmethod(evidence.find_residual)
    weigh_pixels = staticmethod(evidence.weigh_pixels)
    judge_evidence = staticmethod(evidence.judge_evidence)
    measure_agreement = staticmethod(evidence.measure_agreement)
    measure_roughness = staticmethod(stiffness.measure_roughness)
    count_freedom = staticmethod(stiffness.count_freedom)
    adapt_compliance = staticmethod(stiffness.adapt_compliance)
    improve_knots = staticmethod(multigrid.improve_knots)
