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


# For 256 x 256 px.
DOZEN = {
    "uniform": (flows.uniform(-2.6, 4.2), Recording()),
    "cells, 1.5 px": (flows.vortices(220, 3.5), Recording(diameter=1.5, density=0.08)),
    "smooth wake": (vortex_street(3.5, 22), ideal(density=0.07)),
    "vortex street, 3.5 px": (vortex_street(4, 13), Recording(diameter=3.5, density=0.04)),
    "shear layer, 2 px": (flows.shear_layer(140, 12), Recording(diameter=2)),
    "noisy cells": (flows.vortices(140, 3), Recording(noise=0.05, dark_level=0.1)),
    "eddies from 48 px, sparse": (flows.turbulence(21), Recording(density=0.025)),
    "eddies from 32 px, 4 px": (
        flows.turbulence(22, 1.0, 32, 256),
        Recording(diameter=4, density=0.03, brightness=0.5),
    ),
    "eddies from 24 px, 1 px": (
        flows.turbulence(23, 1.5, 24, 256),
        Recording(diameter=1.0, density=0.1, brightness=1),
    ),
    "eddies from 16 px": (
        flows.turbulence(24, 1.2, 16, 256),
        Recording(density=0.08, brightness=0.5),
    ),
    "strong eddies, 3 px": (
        flows.turbulence(25, 1.5, 16, 200, 96),
        ideal(diameter=3, density=0.06),
    ),
    "eddies from 10 px": (flows.turbulence(26, 1.0, 10, 256, 96), ideal(density=0.1)),
}
