"""Double exposures, ensembles and moving masks on `cpu`, each as a multiple of `standard`'s time.

The modes take turns, and each figure is the median over the rounds. From files, a job runs inside
this process with no background, and the page cache holds the files.
"""

import argparse
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

import thermopiv
from files_to_store import SHAPE, write_pairs
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import Recording, particle_pair

DISTINCT = 4  # pairs that are rendered


def recordings(count, shape):
    """Both exposures, the two in one frame, and a disc that crosses the image."""
    flow = flows.superpose(flows.uniform(7, 2), flows.vortices(400, 2))
    dim = Recording(density=0.03, brightness=0.45)  # so that the sum does not saturate
    rendered = np.array([particle_pair(flow, shape, seed, dim) for seed in range(DISTINCT)])
    a, b = (frames[np.arange(count) % DISTINCT] for frames in rendered.swapaxes(0, 1))
    y, x = np.ogrid[: shape[0], : shape[1]]
    places = np.linspace(0.2, 0.8, count) * shape[1]
    masks = np.array([np.hypot(x - at, y - shape[0] / 2) < min(shape) / 8 for at in places])
    return a, b, a + b, masks


def in_memory(a, b, double, masks, workers):
    piv = partial(thermopiv.piv, backend="cpu", workers=workers)
    return {
        "standard": partial(piv, a, b),
        "double exposure": partial(piv, double, direction=(1, 0)),
        "ensemble": partial(piv, a, b, ensemble=True),
        "moving mask": partial(piv, a, b, mask=masks),
    }


def from_files(a, b, double, masks, workers, folder):
    write_pairs(folder / "pairs", zip(a, b, strict=True))
    for name, images in (("double", double), ("masks", masks.astype(np.uint8))):
        (folder / name).mkdir()
        for index, image in enumerate(images):
            tifffile.imwrite(folder / name / f"{index:05}.tif", image)

    def run(inputs="pairs", **keys):
        job = {"kind": "piv", "inputs": folder / inputs, "output": folder / "out.zarr"}
        job |= {"background": "none", **keys}
        thermopiv.run(job, overwrite=True, backend="cpu", workers=workers, progress=False)

    return {
        "standard": run,
        "double exposure": partial(run, "double", pairing="double", direction=[1, 0]),
        "ensemble": partial(run, ensemble=True),
        "moving mask": partial(run, mask=folder / "masks"),
    }


def compare(source, modes, pairs, rounds):
    spent = {name: [] for name in modes}
    for _ in range(rounds):
        for name, run in modes.items():
            wall, busy = time.perf_counter(), time.process_time()
            run()
            spent[name].append([time.perf_counter() - wall, time.process_time() - busy])
    for name, own in spent.items():
        cells = [f"{ms:.1f}" for ms in 1000 * np.median(own, axis=0) / pairs]
        cells += [f"{ratio:.2f}" for ratio in np.median(np.divide(own, spent["standard"]), axis=0)]
        print(f"| {source} | {name} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=128, help="each takes 7 MB of memory and disk")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--shape", type=int, nargs=2, default=SHAPE, help="rows and columns")
    parser.add_argument("--workers", type=int, help="by default, one for each core")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", thermopiv.ThermopivWarning)
    inputs = (*recordings(arguments.pairs, tuple(arguments.shape)), arguments.workers)
    header = ["Frames", "Mode", "ms a pair", "ms of CPU", "Over standard", "In CPU time"]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    compare("in memory", in_memory(*inputs), arguments.pairs, arguments.rounds)
    with tempfile.TemporaryDirectory() as folder:
        compare("from files", from_files(*inputs, Path(folder)), arguments.pairs, arguments.rounds)


if __name__ == "__main__":
    main()
