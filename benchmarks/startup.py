"""The time that `thermopiv --help` and `import thermopiv` take, beside bare Python's."""

import argparse
import statistics
import subprocess
import sys
import time

CASES = {
    "python -c pass": ["-c", "pass"],
    "import thermopiv": ["-c", "import thermopiv"],
    "thermopiv --help": ["-m", "thermopiv", "--help"],
}


def seconds(words: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *words], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=15)
    repeats = parser.parse_args().repeats
    # The cases take turns, so that a busy spell slows all. The first round only fills the caches.
    rounds = [[seconds(words) for words in CASES.values()] for _ in range(repeats + 1)][1:]
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    print(f"| Command | Median of {repeats}, ms | Times bare Python |\n|---|---|---|")
    for name, median in zip(CASES, medians, strict=True):
        print(f"| `{name}` | {1e3 * median:.0f} | {median / medians[0]:.1f} |")


if __name__ == "__main__":
    main()
