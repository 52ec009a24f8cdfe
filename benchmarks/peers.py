"""Running rival PIV programs, each in a virtual environment of its own; see docs/performance.md."""

import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import thermopiv

SHARED = Path(__file__).resolve().parents[2] / "shared"
THREADS = 2


@dataclass
class Result:
    x: np.ndarray
    y: np.ndarray
    u: np.ndarray  # (pair, y, x)
    v: np.ndarray
    seconds_per_pair: float


def add_arguments(parser):
    parser.add_argument("--peers", type=Path, required=True, help="environment with PaIRS, OpenPIV")
    parser.add_argument("--pivtools", type=Path, help="environment with PIVtools")
    parser.add_argument("--runner", type=Path, default=SHARED / "peers" / "run_peer.py")


def available(arguments):
    names = ["pairs", "pairs-advanced", "pairs-high", "openpiv"]
    return [*names, "pivtools"] if arguments.pivtools else names


def run_peer(arguments, peer, pairs, windows):
    """`pairs` is (pair, exposure, y, x). Neither files nor a warm-up pair are timed."""
    environment = arguments.pivtools if peer == "pivtools" else arguments.peers
    with tempfile.TemporaryDirectory() as folder:
        stack, out = Path(folder, "pairs.npy"), Path(folder, "out.npz")
        np.save(stack, pairs)
        options = ["--windows", ",".join(map(str, windows)), "--threads", str(THREADS)]
        command = [environment / "bin" / "python", arguments.runner, peer, stack, out, *options]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        with np.load(out) as result:
            return Result(*(result[name] for name in "xyuv"), float(result["seconds_per_pair"]))


def run_thermopiv(pairs, **options):
    """Timed as the peers are: once, after one warm-up pair."""
    thermopiv.piv(*pairs[0], workers=THREADS, **options)
    start = time.perf_counter()
    field = thermopiv.piv(pairs[:, 0], pairs[:, 1], workers=THREADS, **options)
    seconds = (time.perf_counter() - start) / len(pairs)
    return Result(*(field[name].values for name in "xyuv"), seconds)


def endpoint_errors(result, flow, shape, margin=0):
    """Distance from the truth of every vector, flagged or not, `margin` px inside the frame."""
    x, y = np.meshgrid(result.x, result.y)
    u, v = flow(x, y)
    inside = (np.minimum(x, y) >= margin) & (x < shape[1] - margin) & (y < shape[0] - margin)
    # A vector that is missing counts as a vector of zero.
    return np.hypot(np.nan_to_num(result.u) - u, np.nan_to_num(result.v) - v)[:, inside]
