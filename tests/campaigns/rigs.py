"""Small recordings, job files, and the command line in this process."""

from functools import cache
from pathlib import Path

import tifffile
import xarray as xr
from click.testing import CliRunner

from thermopiv.cli import main
from thermopiv.synthetic.flows import uniform
from thermopiv.synthetic.particles import particle_pair

SHAPE = (96, 128)


def thermopiv(*arguments, status=0):
    result = CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@cache
def _pair(u, seed):
    return particle_pair(uniform(u, -1), SHAPE, seed)


def record(folder, u, pairs=2):
    """A uniform flow of `u` pixels to the right, and one upward."""
    Path(folder).mkdir(parents=True)
    for i in range(pairs):
        for exposure, image in zip("ab", _pair(u, i % 7), strict=True):
            tifffile.imwrite(Path(folder, f"{i:03}{exposure}.tif"), image)


def run(text, *flags, status=0):
    Path("job.toml").write_text(text)
    return thermopiv("run", "job.toml", *flags, status=status)


def load(path):
    return xr.open_zarr(path, chunks=None).load()


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*") if path.is_file()}
