"""Deforming in strips, which the other tests of the release turn off, keeps its vectors."""

from contextlib import chdir

import numpy as np
from release_jobs import JOBS, stored
from release_surface import run
from test_release_results import load


def test_the_default_vectors_are_the_releases_to_within_their_noise(unpacked):
    job, output = JOBS["piv_defaults"], "fresh/strips.zarr"
    with chdir(unpacked):
        run(*job.words(job.forms[0], output, unpacked))
    old, new = load(unpacked / stored("piv_defaults")), load(unpacked / output)
    both = (old.flag == 0).values & (new.flag == 0).values
    assert both.sum() >= 0.99 * (old.flag == 0).sum()
    apart = np.hypot(new.u - old.u, new.v - old.v).values[both]
    assert 0 < np.sqrt(np.mean(apart**2)) < 0.005
