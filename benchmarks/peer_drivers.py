"""Drives one rival PIV program without its GUI. peers.py starts this in that program's environment.

It is given a folder with pairs.npy and request.json, and adds field.npz. Each driver gives
thermopiv's axes: the first pixel's centre is 0, and v is positive towards larger rows.
"""

import json
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np


class OpenPiv:
    """With its Rust accelerator, and the median test that the others use."""

    def __init__(self, _shape, windows, _threads):
        from openpiv.settings import PIVSettings

        self.settings = PIVSettings()
        self.settings.windowsizes, self.settings.num_iterations = tuple(windows), len(windows)
        self.settings.overlap = tuple(size // 2 for size in windows)
        self.settings.median_normalized, self.settings.median_threshold = True, 2

    def __call__(self, pairs):
        from openpiv.windef import simple_multipass

        for a, b in pairs:
            x, y, u, v, _flags = simple_multipass(a, b, self.settings)
            yield x[0] - 0.5, np.flip(y[:, 0]) - 0.5, u, -v  # its y points up


class Pairs:
    """PaIRS, with the settings of one of its presets. Its names for them are Italian."""

    SPLINE = 50  # plus the order, is the code of an interpolation
    BLACKMAN, ADAPTIVE_AVERAGE = 2, 3

    def __init__(self, shape, windows, threads, advanced=False, high=False):
        from PaIRS_UniNa import PaIRS_PIV

        class NoProgress(PaIRS_PIV.PyFunOutPIV):
            def FunOut(self, *_):
                return 0

        self.listener = NoProgress()
        self.report = partial(PaIRS_PIV.GetPyFunction, self.listener)
        self.engine = PaIRS_PIV.PIV()
        self.engine.DefaultValues()

        sizes = np.unique(windows)[::-1].astype(np.intc)
        spacings = sizes // 2
        if high:
            spacings[-1] = 4
        self.engine.SetVect([sizes, spacings, sizes, spacings])

        weighting, given = self.BLACKMAN if advanced else 0, self.engine.Inp
        given.ImgH, given.ImgW = shape
        given.dt = 1e4  # at which velocities are in pixels
        given.FlagNumThreads, given.FlagLog = threads, 0
        given.numInitIt = len(sizes)
        given.NIterazioni = 10 if high else len(windows) - len(sizes)  # more on the last grid
        given.IntIniz = given.IntFin = self.SPLINE + (7 if advanced else 3)  # of the images
        given.IntVel = self.SPLINE + (3 if advanced else 2)  # of the predictor
        given.IntCorr = 3  # a Gaussian through the peak
        given.FlagWindowing = weighting
        given.FlagBordo = 1  # vectors up to the border
        given.FlagAttivaValSN = given.FlagSommaProd = 0

        # For each size: the largest shift, three kinds of weighting, and direct correlation.
        table = np.zeros((5, len(sizes)), np.intc)
        table[0], table[1:3], table[3] = -4, weighting, self.ADAPTIVE_AVERAGE if high else 0
        table[4, -1] = len(sizes) > 1
        self.engine.SetWindowingVect(list(table))

    def __call__(self, pairs):
        engine = self.engine
        for a, b in pairs:
            engine.SetImg([a, b])
            engine.PIV_Run(self.report())
            yield engine.x[0] - 0.5, engine.y[:, 0] - 0.5, np.array(engine.u), np.array(engine.v)


class PivTools:
    """With the configuration that its `init` writes into the current folder."""

    def __init__(self, shape, windows, threads):
        import yaml

        command = [Path(sys.executable).parent / "pivtools-cli", "init"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        file = Path("config.yaml")
        settings = yaml.safe_load(file.read_text())
        passes = settings["instantaneous_piv"]
        passes["window_size"] = [[size, size] for size in windows]
        passes["overlap"] = [50 for _ in windows]
        passes["runs"] = [len(windows)]  # only the last pass is kept
        settings["processing"]["omp_threads"], settings["logging"]["console"] = threads, False
        file.write_text(yaml.safe_dump(settings))

        # These read that file as they are imported.
        from pivtools_cli.piv.piv_backend.cpu_instantaneous import InstantaneousCorrelatorCPU
        from pivtools_core.config import Config

        self.config = Config(str(file))
        self.config._detected_image_shape = shape  # which it would take from a file
        self.engine = InstantaneousCorrelatorCPU(self.config)

    def __call__(self, pairs):
        for result in self.engine.correlate_batch(pairs, self.config):
            field = result.passes[-1]
            yield field.win_ctrs_x, field.win_ctrs_y, field.ux_mat, field.uy_mat


DRIVERS = {
    "pairs": Pairs,
    "pairs-advanced": partial(Pairs, advanced=True),
    "pairs-high": partial(Pairs, advanced=True, high=True),
    "openpiv": OpenPiv,
    "pivtools": PivTools,
}


def main():
    request = json.loads(Path("request.json").read_text())
    pairs = np.load("pairs.npy").astype(np.float32)  # as all of them need, and not timed
    driver = DRIVERS[request["peer"]](pairs.shape[2:], request["windows"], request["threads"])
    list(driver(pairs[:1]))
    start = time.perf_counter()
    x, y, u, v = zip(*driver(pairs), strict=True)
    seconds = time.perf_counter() - start
    np.savez("field.npz", x=x[0], y=y[0], u=u, v=v, seconds_per_pair=seconds / len(pairs))


if __name__ == "__main__":
    main()
