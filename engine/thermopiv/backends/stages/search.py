"""The search for lost regions as the stages of kernels/core/vectors/search.h."""

from typing import Any

import numpy as np

from thermopiv.backends.interface import Array, Peak
from thermopiv.backends.search import MOST_GUESSES, SCALES, STREAM_VOTES, VOTE_CELLS
from thermopiv.backends.stages.base import Arrays, Grid, Stage, Stages, require_shape, shared_grid
from thermopiv.backends.vectors import Field

_PEAKS = len(Peak)


class SearchStages(Stages):
    def _search(
        self,
        stage: Stage,
        grid: Grid,
        scales: np.ndarray,
        inputs: Arrays,
        marks: Arrays,
        *outputs: Array,
        **more: Any,
    ) -> Array:
        require_shape("scales", scales, SCALES)
        return self._stage(stage, grid, inputs, *outputs, table=scales, marks=marks, **more)

    def count_lost(self, peaks: Array, flags: Array, scales: np.ndarray) -> Array:
        grid, out = shared_grid((peaks, _PEAKS), (flags, 0)), self._floats(len(peaks))
        return self._search(Stage.COUNT_LOST, grid, scales, (peaks,), (flags,), out)

    def begin_search(self, checked: Field, scales: np.ndarray) -> tuple[Array, Array]:
        shifts, flags, peaks = checked
        grid = shared_grid((shifts, 2), (flags, 0), (peaks, _PEAKS))
        best, scratch, wanted = (
            self._planes(grid, _PEAKS),
            self._planes(grid, 1),
            self._bytes(*grid),
        )
        self._search(
            Stage.BEGIN_SEARCH,
            grid,
            scales,
            (peaks, shifts),
            (flags,),
            best,
            scratch,
            marks_out=wanted,
        )
        return best, wanted

    def review_search(
        self,
        best: Array,
        field: Array,
        flags: Array,
        shifts: Array,
        wanted: Array,
        scales: np.ndarray,
    ) -> tuple[Array, Array]:
        grid = shared_grid((best, _PEAKS), (field, 2), (shifts, 2), (flags, 0), (wanted, 0))
        doubts, counts, inputs = (
            self._bytes(*grid),
            self._floats(len(best), 2),
            (best, field, shifts),
        )
        self._search(
            Stage.REVIEW_SEARCH, grid, scales, inputs, (flags, wanted), counts, marks_out=doubts
        )
        return doubts, counts

    def find_streams(self, peaks: Array, chosen: Array, scales: np.ndarray) -> Array:
        n, rows, columns = grid = shared_grid((peaks, _PEAKS), (chosen, 0))
        votes = self._floats(n, 2, STREAM_VOTES * rows * columns)
        return self._search(Stage.FIND_STREAMS, grid, scales, (peaks,), (chosen,), votes)

    def choose_guesses(
        self,
        field: Array,
        doubts: Array,
        wanted: Array,
        votes: Array,
        more_votes: Array | None,
        scales: np.ndarray,
    ) -> Array:
        n, rows, columns = grid = shared_grid((field, 2), (doubts, 0), (wanted, 0))
        lists = (votes, more_votes)
        steps = tuple(0 if one is None else one.shape[-1] for one in lists)
        for one, length in zip(lists, steps, strict=True):
            require_shape("votes", one, n, 2, length)
        scratch = self._floats(n, VOTE_CELLS**2 + 2 * (rows * columns + sum(steps)))
        stage, outputs = Stage.CHOOSE_GUESSES, (self._floats(n, MOST_GUESSES, 2), scratch)
        return self._search(
            stage, grid, scales, (field, *lists), (doubts, wanted), *outputs, steps=steps
        )

    def aim_guess(
        self,
        expected: Array,
        guesses: Array,
        doubts: Array,
        wanted: Array,
        number: int,
        scales: np.ndarray,
    ) -> tuple[Array, Array, Array]:
        grid = shared_grid((expected, 2), (doubts, 0), (wanted, 0))
        require_shape("guesses", guesses, grid[0], MOST_GUESSES, 2)
        outputs, near = (self._planes(grid, 2), self._floats(grid[0])), self._bytes(*grid)
        arrays = ((expected, guesses), (doubts, wanted), *outputs)
        self._search(Stage.AIM_GUESS, grid, scales, *arrays, marks_out=near, steps=(number,))
        return *outputs, near

    def correct_peaks(
        self, checked: Field, found: Array, averaged: Array, places: Array, scales: np.ndarray
    ) -> Array:
        shifts, flags, peaks = checked
        n, rows, columns = grid = shared_grid(
            (shifts, 2), (flags, 0), (peaks, _PEAKS), (averaged, 2)
        )
        require_shape("found", found, n, _PEAKS, *(tried := found.shape[2:4]))
        require_shape("places", places, n, rows + columns)
        inputs, out = (shifts, peaks, found, averaged, places), self._planes(grid, _PEAKS)
        return self._search(Stage.CORRECT_PEAKS, grid, scales, inputs, (), out, steps=tried)

    def keep_higher(
        self,
        checked: Field,
        best: Array,
        found: Array,
        flags: Array | None,
        doubts: Array,
        scales: np.ndarray,
    ) -> Array:
        inputs, marks = (checked.shifts, checked.peaks, best, found), (flags, doubts)
        grid = shared_grid(*zip((*inputs, *marks), (2, *3 * [_PEAKS], 0, 0), strict=True))
        out = self._planes(grid, _PEAKS)
        return self._search(Stage.KEEP_HIGHER, grid, scales, inputs, marks, out)

    def find_shear(self, shifts: Array, wanted: Array, scales: np.ndarray) -> tuple[Array, Array]:
        grid = shared_grid((shifts, 2), (wanted, 0))
        outputs = self._planes(grid, 2), self._floats(len(shifts))
        self._search(Stage.FIND_SHEAR, grid, scales, (shifts,), (wanted,), *outputs)
        return outputs

    def follow_streaks(
        self,
        shifts: Array,
        angles: Array,
        best: Array,
        sheared: Array,
        doubts: Array,
        wanted: Array,
    ) -> Array:
        grid = shared_grid((shifts, 2), (angles, 2), (best, _PEAKS), (doubts, 0), (wanted, 0))
        require_shape("sheared", sheared, grid[0])
        inputs, out = (shifts, angles, best, sheared), self._planes(grid, 2)
        return self._stage(Stage.FOLLOW_STREAKS, grid, inputs, out, marks=(doubts, wanted))
