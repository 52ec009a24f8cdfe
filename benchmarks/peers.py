"""Rival PIV programs. Run this once, to install them into virtual environments of their own."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import thermopiv

HERE = Path(__file__).resolve().parent
SHARED = HERE.parents[1] / "shared"
THREADS = 2
PEERS = ("pairs", "pairs-advanced", "pairs-high", "openpiv", "pivtools")
# The versions that the drivers were written for. PIVtools needs a newer Python than the others.
ENVIRONMENTS = {
    "peers": ["pairs-unina==0.2.12", "openpiv[rust]==0.27.1"],
    "pivtools": ["pivtools==0.7.0"],
}


@dataclass
class Result:
    x: np.ndarray
    y: np.ndarray
    u: np.ndarray  # (pair, y, x)
    v: np.ndarray
    seconds_per_pair: float


def add_arguments(parser):
    for name in ENVIRONMENTS:
        default = HERE.parent / ".peers_cache" / name
        parser.add_argument(f"--{name}", type=Path, default=default, help="its environment")


def program_in(environment):
    return shutil.which(
        "python", path=environment.resolve() / ("Scripts" if os.name == "nt" else "bin")
    )


def run_peer(arguments, peer, pairs, windows):
    """`pairs` is (pair, exposure, y, x). Neither files nor a warm-up pair are timed."""
    environment = arguments.pivtools if peer == "pivtools" else arguments.peers
    if not (python := program_in(environment)):
        sys.exit(f"{environment} is no virtual environment. Run python benchmarks/peers.py first.")
    limits = {f"{pool}_NUM_THREADS": str(THREADS) for pool in ("OMP", "OPENBLAS", "RAYON")}
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "pairs.npy"), pairs)
        request = {"peer": peer, "windows": list(windows), "threads": THREADS}
        Path(folder, "request.json").write_text(json.dumps(request))
        command = [python, HERE / "peer_drivers.py"]
        subprocess.run(
            command, check=True, stdout=subprocess.DEVNULL, cwd=folder, env=os.environ | limits
        )
        with np.load(Path(folder, "field.npz")) as result:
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser)
    newest = sys.executable if sys.version_info >= (3, 12) else "python3.12"
    parser.add_argument("--python", default=newest, help="3.12 or newer, which PIVtools needs")
    arguments = parser.parse_args()
    if not shutil.which(arguments.python) or subprocess.call([arguments.python, "--version"]):
        sys.exit(f"There is no {arguments.python}. Name a Python of 3.12 or newer with --python.")
    for name, requirements in ENVIRONMENTS.items():
        environment = getattr(arguments, name)
        python = arguments.python if name == "pivtools" else sys.executable
        subprocess.run([python, "-m", "venv", environment], check=True)
        subprocess.run(
            [program_in(environment), "-m", "pip", "install", "-q", *requirements], check=True
        )
        print(f"{environment}: {', '.join(requirements)}")


if __name__ == "__main__":
    main()
