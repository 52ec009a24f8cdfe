"""Small synthetic stand-ins for the files that the manual's examples name."""

import shlex
from functools import cache
from pathlib import Path

import numpy as np
import tifffile
from click.testing import CliRunner
from PIL import Image

from infrared.infrared_files import counts, fff, signal
from thermopiv.cli import main
from thermopiv.synthetic.flows import uniform
from thermopiv.synthetic.interferogram import plate_interferogram
from thermopiv.synthetic.particles import particle_pair
from thermopiv.synthetic.speckle import speckle_frames

SHAPE = (96, 128)
_ZONES = "zone,x [mm],y [mm]\nturn,10,10\nturn,30,20\n"


def thermopiv(line):
    done = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert done.exit_code == 0, f"thermopiv {line}\n{done.output}"


@cache
def _pairs():
    return np.array([particle_pair(uniform(3, -2), SHAPE, seed) for seed in range(3)])


def _folder(name, frames):
    Path(name).mkdir()
    for number, frame in enumerate(frames, 1):
        tifffile.imwrite(f"{name}/{number}.tif", frame)


def particles(name):
    _folder(name, _pairs().reshape(-1, *SHAPE))


def mask(name):
    image = np.zeros(SHAPE, np.uint8)
    image[:4] = 255
    Image.fromarray(image).save(name)


def _speckles(name):
    pulls = [lambda x, y, step=step: (64 + (x - 64) / 1.01**step, y) for step in range(2)]
    _folder(name, speckle_frames(pulls, SHAPE))


def _interferograms(name):
    scenes = [plate_interferogram(seed=seed, shape=(24, 320), band=12) for seed in range(2)]
    _folder(name, [scene.image for scene in scenes])


def _hdf5(name):
    import h5py

    with h5py.File(name, "w") as file:
        file["camera/images"] = _pairs()


def _flir(name):
    random = np.random.default_rng(0)
    wall = 320 + 0.02 * np.indices((32, 48))[1]
    frames = [counts(signal(random.normal(wall, 0.04))) for _ in range(12)]
    Path(name).write_bytes(b"".join(fff(frame, seconds=i) for i, frame in enumerate(frames)))


def _black_bodies(name):
    rows = [f"{celsius},{counts(signal(273.15 + celsius))}" for celsius in (10, 25, 40, 55, 70)]
    Path(name).write_text("\n".join(["temperature [degC],counts", *rows]))


def _temperatures(name):
    _flir("source.seq")
    thermopiv(f"temperature source.seq -o {name}")


def _heat(name):
    _temperatures("source.zarr")
    Path("source.csv").write_text(_ZONES)
    thermopiv(
        f"heat source.zarr -o {name} --scale 1mm --heat-flux 650 --fluid-temperature 295 "
        "--ambient-temperature 295 --emissivity 0.95 --conductance 0.6 --zones source.csv"
    )


def _vectors(name, repeats=1, flags=""):
    np.save("source.npy", np.tile(_pairs()[..., :48, :64], (repeats, 1, 1, 1)))
    thermopiv(f"piv source.npy -o {name} --windows 32,16 --background none {flags}")


def _campaign(name):
    particles("source")
    plane = '[[plane]]\nname = "middle"\ninputs = "source"\nposition = 0'
    Path("source.toml").write_text(f'kind = "campaign"\noutput = "{name}"\n{plane}')
    Path(name).parent.mkdir()
    thermopiv("run source.toml")


# By a file's name, or by its page and name where pages use one name for different things.
MAKERS = {
    **dict.fromkeys(("images", "plane01", "plane02", "plane04", "plane07", "rest"), particles),
    **dict.fromkeys(("mask.png", "mask01.png", "walls.png"), mask),
    ("strain.md", "images"): _speckles,
    ("fringes.md", "images"): _interferograms,
    ("exports.md", "plane07.zarr"): lambda name: _vectors(name, repeats=67),
    "plane07.zarr": _vectors,
    "near.zarr": lambda name: _vectors(name, flags="--scale 0.6mm --dt 1ms"),
    "thermopiv-demo/wake.zarr": _campaign,
    "run.h5": _hdf5,
    "run.seq": _flir,
    "black_bodies.csv": _black_bodies,
    "wall.zarr": _temperatures,
    "heat.zarr": _heat,
    "zones.csv": lambda name: Path(name).write_text(_ZONES),
}
