"""Does a campaign's memory grow with its length?

Runs `thermopiv run` on 29 planes of 1,000 small pairs, and reads its resident memory as it goes.
Fails if the peak of the last plane, with the stacking, exceeds that of the third by over 15 %.

    python benchmarks/campaign_memory.py [--planes 29] [--pairs 1000]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import psutil
import tifffile
import xarray as xr

from thermopiv.synthetic.flows import uniform
from thermopiv.synthetic.particles import particle_pair

SHAPE = (64, 64)
DISTINCT = 50  # pairs; every other file is a hard link to one of theirs
LIMIT = 1.15


def write_campaign(folder: Path, planes: int, pairs: int) -> Path:
    for seed in range(DISTINCT):
        for exposure, image in zip("ab", particle_pair(uniform(2, -1), SHAPE, seed), strict=True):
            tifffile.imwrite(folder / f"{seed}{exposure}.tif", image)
    text = 'kind = "campaign"\noutput = "campaign.zarr"\nwindows = [32, 16]\n'
    for plane in range(planes):
        (folder / f"plane{plane}").mkdir()
        for name in (f"{pair}{exposure}.tif" for pair in range(pairs) for exposure in "ab"):
            source = f"{int(name[:-5]) % DISTINCT}{name[-5:]}"
            os.link(folder / source, folder / f"plane{plane}" / name)
        text += f'[[plane]]\ninputs = "plane{plane}"\nposition = "{2 * plane} mm"\n'
    (folder / "job.toml").write_text(text)
    return folder / "job.toml"


def peaks(job: Path) -> list[float]:
    """The most resident megabytes during the checks, and then during each plane."""
    command = [sys.executable, "-u", "-m", "thermopiv", "run", str(job)]
    found, log = [0.0], []
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as run:

        def follow() -> None:
            for line in run.stdout:
                log.append(line)
                if line.startswith("Plane "):
                    found.append(0.0)

        reader = threading.Thread(target=follow)
        reader.start()
        while reader.is_alive():
            found[-1] = max(found[-1], run.memory_info().rss / 1e6)
            reader.join(0.02)
    if run.wait():
        sys.exit("".join(log[-20:]))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--planes", type=int, default=29, help="at least 3")
    parser.add_argument("--pairs", type=int, default=1000, help="in each plane")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        job = write_campaign(Path(folder), options.planes, options.pairs)
        checks, *planes = peaks(job)
        stack = xr.open_zarr(job.with_name("campaign.zarr"), chunks=None)
        pairs = sum(plane["pairs"] for plane in stack.attrs["planes"])
        print(f"{stack.sizes['z']} planes, {pairs} pairs of {SHAPE[1]} x {SHAPE[0]} pixels")
        print(f"Mean u: {float(stack.mean_u.mean()):.3f} px, where the truth is 2")
    print(f"Peak MB while checking: {checks:.0f}")
    print("Peak MB in each plane:", *(f"{peak:.0f}" for peak in planes))
    print(f"Last plane over third: {planes[-1] / planes[2]:.3f} (limit {LIMIT})")
    sys.exit(planes[-1] / planes[2] > LIMIT)


if __name__ == "__main__":
    main()
