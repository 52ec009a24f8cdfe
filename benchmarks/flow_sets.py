"""The synthetic flows and recordings that several benchmarks share."""

import numpy as np

from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import Recording


def vortex_street(speed, core, row=128, spacing=45):
    def flow(x, y):
        velocity = speed + 0 * (x + 1j * y)
        for k in range(-2, 12):
            offset = x - spacing * k + 1j * (y - row - 18 * (-1) ** k)
            squared = np.abs(offset) ** 2 + 1e-9
            swirl = 0.8 * speed * core * (1 - np.exp(-squared / core**2)) / squared
            velocity = velocity + (-1) ** k * 1j * offset * swirl
        return velocity.real, velocity.imag

    return flow


def two_cylinders(centres, radius, speed):
    """Twice `speed` at the shoulders, and a little more between the two. Also gives the bodies."""
    parts = [flows.cylinder(centre, radius, speed) for centre in centres]

    def solid(x, y):
        return np.any([np.hypot(x - cx, y - cy) < radius for cx, cy in centres], axis=0)

    return flows.superpose(*parts, flows.uniform(-speed, 0)), solid


def ideal(**more):
    """Eight bits, particles of mixed sizes, and no noise."""
    common = {"bits": 8, "dark_level": 0, "noise": 0, "out_of_plane": 0, "brightness": 0.9}
    return Recording(**common, diameter_spread=0.3, **more)


def swelling(flow):
    """Turned by a right angle, which trades its vorticity for divergence."""

    def turned(x, y):
        u, v = flow(x, y)
        return v, -u

    return turned


def shock(x, y):
    jump = np.tanh((0.8 * x - 0.6 * y - 30) / 7)
    return 2.5 - 0.9 * jump, -1.4 + 0.675 * jump


def slanted_jet(x, y):
    speed = 0.4 + 5 * np.exp(-(((0.5 * x + 0.866 * y - 170) / 18) ** 2))
    return 0.866 * speed, -0.5 * speed


def dozen(seed):
    """For 256 x 256 px. No constant of thermopiv was fitted to these."""

    def eddies(number, rms, smallest):
        return flows.turbulence(100 * seed + number, rms, smallest, 300, 64)

    noisy = {"noise": 0.07, "dark_level": 0.2}
    return {
        "drift, 3 px particles": (flows.uniform(5.4, 1.15), Recording(diameter=3, density=0.04)),
        "slanted jet": (slanted_jet, Recording(diameter=2.2, density=0.06)),
        "vortex street, noisy": (vortex_street(3, 16, 120, 50), Recording(**noisy)),
        "cells, out of plane": (flows.vortices(170, 4.5), Recording(out_of_plane=0.35)),
        "shock": (shock, Recording(diameter=2.8, noise=0.02)),
        "compressible eddies": (
            flows.superpose(eddies(1, 0.9, 36), swelling(eddies(2, 0.9, 36))),
            Recording(density=0.06),
        ),
        "sound waves, noisy": (swelling(eddies(3, 1.2, 56)), Recording(diameter=3, **noisy)),
        "eddies from 56 px, sparse": (eddies(4, 1.6, 56), Recording(density=0.012)),
        "eddies from 40 px, 5 px": (eddies(5, 1.3, 40), Recording(diameter=5, density=0.02)),
        "eddies from 28 px, 1.4 px": (eddies(6, 1.2, 28), Recording(diameter=1.4, density=0.09)),
        "eddies from 20 px, out of plane": (
            eddies(7, 1.1, 20),
            Recording(density=0.07, out_of_plane=0.25),
        ),
        "eddies from 12 px, ideal": (eddies(8, 1.1, 12), ideal(density=0.09)),
    }
