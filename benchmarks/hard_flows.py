"""Mean endpoint error where programs lose whole regions, at windows 128,64,32,16,16."""

import argparse
import subprocess

import numpy as np

import peers
from flow_sets import two_cylinders
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import Recording, particle_pair

SHAPE = (512, 768)
WINDOWS = (128, 64, 32, 16, 16)
ROWS, COLUMNS = np.indices(SHAPE)


def tip_vortex(x, y):
    offset = x - 380 + 1j * (y - 256)
    radius = np.abs(offset) / 50 + 1e-9
    velocity = 15j * offset / 50 * (1 - np.exp(-(radius**2))) / radius**2
    return velocity.real, velocity.imag


def scenes():
    """Name: flow, pair, and where errors count. No program is given a mask."""
    cylinders, solid = two_cylinders([(240, 170), (470, 340)], 55, 13.3)
    core = np.hypot(COLUMNS - 380, ROWS - 256) < 30
    glare = 4000 * np.exp(-(((ROWS - 200 - 0.2 * COLUMNS) / 2.5) ** 2))
    glare += 3000 * (np.hypot(COLUMNS - 600, ROWS - 100) < 30)
    noisy = Recording(noise=0.1, dark_level=0.2)
    very_noisy = Recording(noise=0.2, dark_level=0.2, brightness=0.8)

    def record(flow, recording, empty=False, added=0):
        unseeded = Recording(density=0, noise=recording.noise, dark_level=recording.dark_level)
        pair, blank = (np.array(particle_pair(flow, SHAPE, 9, r)) for r in (recording, unseeded))
        return np.minimum(np.where(empty, blank, pair) + added, 4095).astype(np.uint16)

    def nowhere(x, y):
        return np.zeros_like(x, bool)

    def post(x, y):
        return np.hypot(x - 240, y - 256) < 170

    sticking, in_post = flows.no_slip_body((240, 256), 170, 26), post(COLUMNS, ROWS)
    body, cells = solid(COLUMNS, ROWS), flows.vortices(300, 8)
    return {
        "two cylinders": (cylinders, record(cylinders, Recording(), body), solid),
        "two cylinders, 10 % noise": (cylinders, record(cylinders, noisy, body), solid),
        "no-slip body": (sticking, record(sticking, Recording(), in_post), post),
        "no-slip body, 10 % noise": (sticking, record(sticking, noisy, in_post), post),
        "20 % noise": (cells, record(cells, very_noisy), nowhere),
        "empty vortex core": (tip_vortex, record(tip_vortex, Recording(), core), nowhere),
        "reflections": (cells, record(cells, Recording(), added=glare), nowhere),
    }


def run(arguments, program, pairs):
    if program == "thermopiv":
        return peers.run_thermopiv(pairs, windows=WINDOWS)
    return peers.run_peer(arguments, program, pairs, WINDOWS)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    peers.add_arguments(parser)
    arguments = parser.parse_args()
    programs = ["thermopiv", *peers.PEERS]
    print(f"{'':26}{'fastest, px':>12}" + "".join(f"{name:>15}" for name in programs))
    for name, (flow, pair, solid) in scenes().items():
        fastest = np.hypot(*flow(COLUMNS, ROWS))[~solid(COLUMNS, ROWS)].max()
        line = f"{name:26}{fastest:12.1f}"
        for program in programs:
            try:
                result = run(arguments, program, pair[None])
            except subprocess.CalledProcessError:
                line += f"{'fails':>15}"
                continue
            fluid = ~solid(*np.meshgrid(result.x, result.y)).ravel()
            line += f"{peers.endpoint_errors(result, flow, SHAPE)[0, fluid].mean():15.3f}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
