"""The operations that `cpu` and `cuda` share whole, as the stages of kernels/core/stages.h."""

from thermopiv.backends.stages.base import SINGLE_SWEEPS, Arrays, Grid, Stage, Steps, require_shape
from thermopiv.backends.stages.refinement import RefinementStages
from thermopiv.backends.stages.search import SearchStages
from thermopiv.backends.stages.vectors import VectorStages

__all__ = ["SINGLE_SWEEPS", "Arrays", "CompiledStages", "Grid", "Stage", "Steps", "require_shape"]


class CompiledStages(RefinementStages, VectorStages, SearchStages):
    pass
