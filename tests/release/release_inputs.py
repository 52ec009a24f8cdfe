"""Tiny synthetic inputs for the jobs. Only the maker runs this; the tests read its archive."""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from scipy.special import erf

from infrared.infrared_files import counts, fff, signal
from thermopiv.synthetic import flows
from thermopiv.synthetic.interferogram import plate_interferogram
from thermopiv.synthetic.particles import particle_pair
from thermopiv.synthetic.speckle import speckle_frames

FLOW, WALL, SPECIMEN = (64, 80), (14, 18), (72, 96)


def make_inputs():
    """In the current folder."""
    for folder in ("pairs", "rest", "bodies", "series", "celsius", "fringes", "speckles"):
        Path(folder).mkdir()
    _particles()
    _infrared()
    _interferograms()
    pulls = [lambda x, y, s=s: (48 + (x - 48) / s, 36 + (y - 36) * s**0.5) for s in (1, 1.02, 1.04)]
    for number, frame in enumerate(speckle_frames(pulls, SPECIMEN), 1):
        Image.fromarray(frame).save(f"speckles/{number}.png")
    _mask("grip.png", SPECIMEN, 72, 4)


def _mask(name, shape, rows, columns):
    image = np.zeros(shape, np.uint8)
    image[:rows, :columns] = 255
    Image.fromarray(image).save(name)


def _pair(flow, shape, seed):
    return (np.array(particle_pair(flow, shape, seed)) // 32).astype(np.uint8)


def _particles():
    for folder, count, mean in (("pairs", 3, (2.3, -1.2)), ("rest", 2, (0.6, 0.9))):
        for number in range(1, count + 1):
            flow = flows.superpose(flows.uniform(*mean), flows.turbulence(number, rms=0.4))
            for mark, frame in zip("ab", _pair(flow, FLOW, 10 * count + number), strict=True):
                tifffile.imwrite(f"{folder}/{number}{mark}.tif", frame)
    _mask("mask.png", FLOW, 20, 24)
    for number in (1, 2, 3):
        _mask(f"bodies/{number}.png", FLOW, 64, 7 * number)
    frame = _pair(flows.uniform(), (48, 48), 1)[0]
    for number in (1, 2, 3, 5, 6, 7):  # one is lost
        tifffile.imwrite(f"series/{number}.tif", np.roll(frame, (number, -number), (0, 1)))
    np.save("twice.npy", _pair(flows.uniform(5, 2), (48, 64), 2).sum(0, np.uint8, keepdims=True))
    # Two batches, whose lengths are no multiple of the seven pairs that repeat.
    pairs = [_pair(flows.uniform(1 + 0.1 * seed, -0.2 * seed), (24, 32), seed) for seed in range(7)]
    np.save("long.npy", np.resize(pairs, (66, 2, 24, 32)))


def _matrix(name, values):
    np.savetxt(name, values, "%.4f", ",")


def _table(name, *rows):
    Path(name).write_text("\n".join([*rows, ""]))


def _infrared():
    random = np.random.default_rng(0)
    y, x = np.indices(WALL)
    wall = 312 + 0.25 * x - 0.004 * x**2 + 0.05 * y
    frames = [random.normal(wall + 0.1 * step, 0.04) for step in range(4)]
    records = [fff(counts(signal(one)), emissivity=0.97, seconds=i) for i, one in enumerate(frames)]
    Path("wall.seq").write_bytes(b"".join(records))
    for number, frame in enumerate(frames[:3], 1):
        _matrix(f"celsius/{number}.csv", frame - 273.15)

    gain = random.normal(1, 0.03, WALL)
    gain[5, 7] = 0.01  # a dead pixel
    np.save("counts.npy", counts(gain * signal(frames)))
    for celsius in (10, 30, 50, 70):
        kelvin = random.normal(273.15 + celsius, 0.04, (4, *WALL))
        np.save(f"black{celsius}.npy", counts(gain * signal(kelvin)))
    points = {t: counts(signal(273.15 + t + random.normal(0, 0.2))) for t in range(-20, 125, 20)}
    _table("black_bodies.csv", "temperature [degC],counts", *(f"{t},{points[t]}" for t in points))
    rows = [f"{t},{points[t]},{round(1.02 * points[t] + 150)}" for t in points]
    _table("two_housings.csv", "temperature,cool,warm", *rows)
    rows = [f"{width},{erf(width / 2.2):.2f}" for width in (0.5, 1, 2, 3, 5)]
    _table("slits.csv", "width [mm],response", *rows)

    _matrix("emissivity.csv", 0.9 + 0.002 * x)
    # The classic filter leaves a rim of 20 px without values.
    _matrix("wide.csv", np.tile(312 + 0.004 * np.arange(46) ** 2, (44, 1)))
    _matrix("duct.csv", 0.001 * (x + y))
    _matrix("cold.csv", 295 + 0.01 * y)
    _matrix("still.csv", 335 + 0.1 * x)
    tifffile.imwrite("flux.tif", (650 + y).astype(np.float32))
    _mask("corner.png", WALL, 2, 2)
    _table("log.csv", "time [s],reflected_temperature [degC]", "0,21.8", "4,22.6")
    _table("zones.csv", "zone,x [mm],y [mm]", "turn,2.5,2.5", "turn,12.5,9.5")
    _table("markers.csv", "column,row,x [mm],y [mm]", "1,1,0,0", "16,2,15.2,0", "1,12,0.6,11.3")


def _interferograms():
    view = {"pixel_size": 1.6e-4, "band": 10, "speckle": 0.05}
    for number in (1, 2):
        scene = plate_interferogram(shape=(16, 112), seed=number, **view)
        Image.fromarray(scene.image).save(f"fringes/{number}.png")
    scene = plate_interferogram(shape=(32, 112), carrier=(0.2, 0), **view)
    Image.fromarray(scene.image).save("carrier.png")
    Image.fromarray(scene.reference).save("unheated.png")
