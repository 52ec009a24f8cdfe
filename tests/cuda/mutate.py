"""Do the emulated tests have teeth? Spoils a scratch copy, one fault at a time, and runs them.

Every barrier is removed in turn, then each wait of the host code, and a random sample of the
kernels' subscripts is raised by one. Exits with status 1 if any fault goes unnoticed.
"""

import argparse
import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
HOST = "engine/thermopiv/backends/cuda"
# The tests that answer for a file, as pytest's -k. Others get every emulated test.
TESTS = {
    "prepare.cu": "test_prepare or test_minimum",
    "deform.cu": "test_resample or test_warp",
    "stages.cu": "test_stage",
    "thermal.cu": "test_agreement_thermal",
    "validate.cu": "test_validate or test_fill",
    **dict.fromkeys(
        ("fused.cu", "correlate.cu", "window.h", "tile.h", "team.h"),
        "(test_correlate and not each_fft) or test_scatter",
    ),
    **dict.fromkeys(("device.py", "tables.py", "totals.py", "transforms.py"), "test_cuda_batches"),
    "backend.py": "test_cupy_arrays",
}
WAITS = (
    ("device.py", r"self\.stream\.record\(self\._end\)\.synchronize\(\)", "pass"),
    ("device.py", r"self\._in_use\.append\(frames\)", "pass"),
    ("tables.py", r"stream\.wait_event\(arrival\)", "pass"),
    ("totals.py", r"stream\.wait_event\(self\._added\)", "pass"),
    ("transforms.py", r"cupy\.cuda\.get_current_stream\(\)\.ptr", "0"),
    ("backend.py", r"cupy\.cuda\.get_current_stream\(\)\.synchronize\(\)", "pass"),
)
# Innermost brackets that hold a variable, and so are no array's size.
SUBSCRIPT = r"(?<=\w)\[([^\[\]]*\b(?!k[A-Z])[a-z][^\[\]]*)\]"


@dataclass(frozen=True)
class Fault:
    path: Path
    match: re.Match[str]
    template: str

    def spoilt(self) -> str:
        text, (start, end) = self.match.string, self.match.span()
        return text[:start] + self.match.expand(self.template) + text[end:]

    def __str__(self) -> str:
        line = self.match.string.count("\n", 0, self.match.start()) + 1
        change = f"{self.match[0]} -> {self.match.expand(self.template) or 'removed'}"
        return f"{self.path.name}:{line} {' '.join(change.split())}"


def faults(root: Path, files: str, pattern: str, template: str) -> Iterator[Fault]:
    for path in sorted(root.glob(files)):
        for match in re.finditer(pattern, path.read_text("utf-8")):
            if "//" not in match.string[: match.start()].rpartition("\n")[2]:
                yield Fault(path, match, template)


def first_failure(root: Path, tests: str) -> str | None:
    options = ("-xq", "--tb=line", "--hypothesis-profile", "unshrunk", "-p", "no:cacheprovider")
    command = [sys.executable, "-B", "-m", "pytest", "tests/backends", "tests/cuda", *options]
    environment = {
        "THERMOPIV_EMULATOR_CACHE": str(root / "cache"),
        **os.environ,
        "PYTHONPATH": str(root / "engine"),
    }
    done = subprocess.run(
        [*command, "-m", "cuda_emulated", "-k", tests],
        cwd=root,
        env=environment,
        capture_output=True,
        text=True,
    )
    if done.returncode < 0:
        return f"a crash, with signal {-done.returncode}"
    if done.returncode > 1 or ": error: " in done.stdout:  # that would prove nothing
        sys.exit(f"The tests did not run:\n{done.stdout}{done.stderr}")
    failed = re.search(r"^(?:FAILED|ERROR) \S+::(\S+)", done.stdout, re.M)
    return failed[1] if failed else None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--indices", type=int, default=16, help="how many subscripts to shift")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="a part of the faults' description")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        root, kernels = Path(scratch), "kernels/cuda/*"
        for name in ("engine", "kernels", "tests"):
            shutil.copytree(ROOT / name, root / name, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", root)

        chosen = list(faults(root, kernels, r"__syncthreads(\(\)|_or|_and|_count)", ""))
        for name, pattern, template in WAITS:
            chosen.append(next(faults(root, f"{HOST}/{name}", pattern, template)))
        shifts = list(faults(root, kernels, SUBSCRIPT, r"[\1 + 1]"))
        chosen += random.Random(arguments.seed).sample(shifts, min(arguments.indices, len(shifts)))
        chosen = [fault for fault in chosen if arguments.only in str(fault)]

        every = {TESTS.get(fault.path.name, "test") for fault in chosen}
        if failure := first_failure(root, " or ".join(sorted(every))):
            sys.exit(f"With no fault, {failure} already fails.")
        missed = 0
        for fault in chosen:
            fault.path.write_text(fault.spoilt(), "utf-8")
            failure = first_failure(root, TESTS.get(fault.path.name, "test"))
            fault.path.write_text(fault.match.string, "utf-8")
            missed += failure is None
            print(f"{fault}\n    {f'caught by {failure}' if failure else 'MISSED'}", flush=True)
    print(f"{len(chosen) - missed} of {len(chosen)} faults were caught.")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
