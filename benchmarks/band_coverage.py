"""How often the 95 % bands cover the truth, on random series of known mean and variance.

python benchmarks/band_coverage.py [SERIES]
"""

import sys
from pathlib import Path

import numpy as np

from thermopiv.convergence.bands import bands

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "convergence"))
from random_series import KINDS


def main(count):
    random = np.random.default_rng(2718)
    print("| Series | Lengths | Mean (%) | Standard deviation (%) |\n|---|---|---|---|")
    for kind, (make, lengths) in KINDS.items():
        found = [bands(make(random, (count, length))) for length in lengths]
        means = [f"{100 * np.mean((b.mean_low < 0) & (b.mean_high > 0)):.1f}" for b in found]
        stds = [f"{100 * np.mean((b.std_low < 1) & (b.std_high > 1)):.1f}" for b in found]
        cells = [kind, *(" / ".join(map(str, row)) for row in (lengths, means, stds))]
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 4000)
