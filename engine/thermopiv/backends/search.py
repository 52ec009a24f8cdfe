"""The operations that search for lost regions. `backends.reference.vectors.search` defines them.

They work on the grid of the `checked` pass, as those of `backends.vectors` do on theirs. Their
peaks hold the whole shift, and not a correction. `doubts` are flags, 0 at the trusted windows.
A pass's `scales` are the root of a window's area, its binning, and how far from its predictor a
shift is still found, in px.
"""

from typing import Protocol

import numpy as np

from thermopiv.backends.vectors import Array, Field

SCALES = 3
MOST_GUESSES = 6
VOTE_CELLS = 129  # along u and v, of half a reach each
STREAM_VOTES = 4  # for each window: two peaks, shared down or across


class SearchOperations(Protocol):
    def count_lost(self, peaks: Array, flags: Array, scales: np.ndarray) -> Array:
        """(n,): the 2 x 2 blocks of windows that have texture, and no trusted peak."""

    def begin_search(self, checked: Field, scales: np.ndarray) -> tuple[Array, Array]:
        """The accepted peaks, and the wanted windows: each lost block, and the ring round it."""

    def review_search(
        self,
        best: Array,
        field: Array,
        flags: Array,
        shifts: Array,
        wanted: Array,
        scales: np.ndarray,
    ) -> tuple[Array, Array]:
        """The doubts; and (n, 2), how many windows are found and how many trusted.

        `field` and `flags` come from validating `best`. A window is found if it is wanted and
        trusted, and no longer has the checked `shifts`.
        """

    def find_streams(self, peaks: Array, chosen: Array, scales: np.ndarray) -> Array:
        """Votes (n, 2, any): the chosen peaks of a first pass that a neighbour shares, or NaN."""

    def choose_guesses(
        self,
        field: Array,
        doubts: Array,
        wanted: Array,
        votes: Array,
        more_votes: Array | None,
        scales: np.ndarray,
    ) -> Array:
        """(n, `MOST_GUESSES`, 2): the commonest shifts, each out of reach of those before, or NaN.

        The wanted windows that are trusted vote too.
        """

    def aim_guess(
        self,
        expected: Array,
        guesses: Array,
        doubts: Array,
        wanted: Array,
        number: int,
        scales: np.ndarray,
    ) -> tuple[Array, Array, Array]:
        """One guess as a predictor; the doubted windows that expect another, (n,); and the wanted
        windows at or beside those.
        """

    def correct_peaks(
        self, checked: Field, found: Array, averaged: Array, places: Array, scales: np.ndarray
    ) -> Array:
        """The `found` peaks plus their `averaged` predictor. NaN where they tie with a high one.

        They are for some rows and columns only. `places` (n, rows + columns) has each one's place
        among those, or -1 if the pair does not need it.
        """

    def keep_higher(
        self,
        checked: Field,
        best: Array,
        found: Array,
        flags: Array | None,
        doubts: Array,
        scales: np.ndarray,
    ) -> Array:
        """The higher peaks. Given their `flags`, found ones must be trusted, new and no tie."""

    def find_shear(self, shifts: Array, wanted: Array, scales: np.ndarray) -> tuple[Array, Array]:
        """The gradients with their angles doubled, as complex numbers in two channels; and (n,),
        1 where the wanted windows' shifts spread beyond the reach.
        """

    def follow_streaks(
        self,
        shifts: Array,
        angles: Array,
        best: Array,
        sheared: Array,
        doubts: Array,
        wanted: Array,
    ) -> Array:
        """A sheared pair's wanted shifts, averaged across its blurred `angles`: along a streak."""
