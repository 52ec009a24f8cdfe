"""thermopiv against the truth alone: bias, coverage of the uncertainty, and resolution."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import thermopiv
from peers import SHARED
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import Recording, particle_pair
from thermopiv.velocimetry.settings import PRESETS

RECORDINGS = {
    "clean": Recording(noise=0.002, out_of_plane=0),
    "noisy": Recording(noise=0.06, dark_level=0.15),
    "sparse": Recording(density=0.015),
    "out of plane": Recording(out_of_plane=0.25),
}
FLOWS = {
    "uniform": flows.uniform(-1.8, 2.45),
    "vortices": flows.vortices(300, 4),
    "eddies from 64 px": flows.turbulence(81, 1.0, 64),
    "eddies from 48 px": flows.turbulence(82),
    "eddies from 32 px": flows.turbulence(83, 1.2, 32, 256),
}
WAVELENGTHS = (10, 12, 16, 24, 32, 48, 64, 128)


def sweep_bias(folder, **options):
    """`disp_N` shifts by N / 32 px along both axes."""
    stack = thermopiv.open_stack(folder)
    frames = np.array(list(stack))
    field = thermopiv.piv(frames[::2], frames[1::2], **options)
    truth = np.array([int(name[5:8]) for name in stack.names[::2]]) / 32
    return max(float(abs(abs(field[name].mean(("y", "x"))) - truth).max()) for name in "uv")


def coverage(flow, pair, **options):
    field = thermopiv.piv(*pair, uncertainty=True, **options)
    truth = flow(*np.meshgrid(field.x, field.y))
    held = [abs(field[n] - t) < field[f"{n}_uncertainty"] for n, t in zip("uv", truth, strict=True)]
    return np.mean(np.array(held)[:, field.flag == 0])


def response(wavelength, preset):
    """The measured share of a transverse sine wave of 0.5 px."""
    k = 2 * np.pi / wavelength
    pair = particle_pair(
        lambda x, y: (1.3 + 0.5 * np.sin(k * y), 0 * x), (384, 256), 1, Recording(density=0.08)
    )
    field = thermopiv.piv(*pair, preset=preset)
    wave = np.sin(k * field.y.values)
    return float(np.polyfit(wave, field.u.mean("x"), 1)[0] / 0.5)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sweep", type=Path, default=SHARED / "data/piv/openpiv_disp_sweep")
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    if arguments.sweep.is_dir():
        for options in ({"windows": (64, 32, 32)}, {"preset": "fine"}):
            bias = sweep_bias(arguments.sweep, **options)
            print(f"largest mean bias on the sweep, {options}: {bias:.4f} px")

    print("per cent of errors within one sigma, standard / fine:", ", ".join(RECORDINGS))
    for name, flow in FLOWS.items():
        pairs = [
            particle_pair(flow, (384, 384), 40, recording) for recording in RECORDINGS.values()
        ]
        cells = (
            f"{100 * coverage(flow, p):.0f} / {100 * coverage(flow, p, preset='fine'):.0f}"
            for p in pairs
        )
        print(f"  {name:18}", " | ".join(cells))

    drifts = [flows.uniform(*shift) for shift in np.random.default_rng(77).uniform(-5, 5, (16, 2))]
    held = [
        100 * coverage(flow, particle_pair(flow, (256, 256), seed, RECORDINGS["clean"]))
        for seed, flow in enumerate(drifts)
    ]
    print(
        f"  16 clean uniform shifts: {np.mean(held):.0f}, from {min(held):.0f} to {max(held):.0f}"
    )

    figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
    print("response at wavelengths of", WAVELENGTHS, "px")
    for preset in PRESETS:
        shares = [response(wavelength, preset) for wavelength in WAVELENGTHS]
        print(f"  {preset:12}", " ".join(f"{share:.2f}" for share in shares))
        axes.semilogx(WAVELENGTHS, shares, "o-", label=preset)
    axes.set(xlabel="wavelength, px", ylabel="measured over true amplitude")
    axes.set_xticks(WAVELENGTHS, WAVELENGTHS)
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    axes.legend()
    if arguments.plot:
        figure.savefig(arguments.plot, dpi=110)


if __name__ == "__main__":
    main()
