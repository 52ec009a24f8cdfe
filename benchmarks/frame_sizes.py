"""The time for one pair, from 0.25 to 25 megapixels, on every core."""

import time

import numpy as np

import thermopiv
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import particle_pair


def main():
    tile = np.array(particle_pair(flows.vortices(250, 4), (500, 500)))
    print("megapixels, ms for standard, ms a megapixel, ms for fast")
    for repeats in (1, 2, 4, 7, 10):
        pair, best = np.tile(tile, (1, repeats, repeats)), {}
        for preset in ("standard", "fast"):
            times = []
            for _ in range(4):
                start = time.perf_counter()
                thermopiv.piv(*pair, preset=preset)
                times.append(1000 * (time.perf_counter() - start))
            best[preset] = min(times)
        size = pair[0].size / 1e6
        standard, fast = best.values()
        print(f"{size:6.2f} {standard:8.1f} {standard / size:8.1f} {fast:8.1f}")


if __name__ == "__main__":
    main()
