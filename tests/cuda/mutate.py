"""Do the emulated tests have teeth? Spoils a scratch copy, one fault at a time, and runs them.

In turn, each kernel is emptied, each barrier removed, each subscript raised by one, and each offset
of a block or of a run of windows dropped. Then the host's waits and offsets are spoilt. A fault in
a kernel meets only the tests that launch it. Exits with status 1 if any fault goes unnoticed.
"""

import argparse
import multiprocessing
import os
import re
import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any

import pytest
from _pytest.runner import runtestprotocol

ROOT = Path(__file__).resolve().parents[2]
KERNEL = r"__global__ void\s+(?:__launch_bounds__\([^)]*\)\s*)?(\w+)\([^)]*\) \{"
# A pattern, and what takes its place.
IN_KERNELS = (
    (KERNEL, r"\g<0> return;"),
    (r"__syncthreads(\(\)|_or|_and|_count)", ""),
    # Innermost brackets that hold a variable, and so are no array's size.
    (r"(?<=\w)\[([^\[\]]*\b(?!k[A-Z])[a-z][^\[\]]*)\]", r"[(\1) + 1]"),
    (r"blockIdx\.[xyz]", "0u"),
    (r"(?<=, )first_window|first_window(?= \+)", "0"),
)
# A file of backends/cuda, a pattern, what takes its place, and a part of the tests' names.
ON_THE_HOST = (
    ("device.py", r"self\.stream\.record\(self\._end\)\.synchronize\(\)", "pass", "cuda_batches"),
    ("device.py", r"self\._in_use\.append\(frames\)", "pass", "cuda_batches"),
    ("device.py", r"(?<=slice\(batch\.start) \+ size(?=, )", " + size + 1", "cuda_batches"),
    ("tables.py", r"stream\.wait_event\(arrival\)", "pass", "cuda_batches"),
    ("totals.py", r"stream\.wait_event\(self\._added\)", "pass", "cuda_batches"),
    ("transforms.py", r"cupy\.cuda\.get_current_stream\(\)\.ptr", "0", "cuda_batches"),
    ("backend.py", r"cupy\.cuda\.get_current_stream\(\)\.synchronize\(\)", "pass", "cupy_arrays"),
    ("correlation.py", r"(?<=tiles, )first", "0", "-fft"),
    ("correlation.py", r"(?<=warped\[)pair : pair \+ 1", ":1", "-fft"),
    ("correlation.py", r"(?<=add\()pair", "0", "planes"),
)
LONGEST_SECONDS = 600  # a fault may make a loop endless


@dataclass(frozen=True)
class Fault:
    path: Path
    match: re.Match[str]
    template: str
    tests: str = ""

    def spoilt(self) -> str:
        text, (start, end) = self.match.string, self.match.span()
        return text[:start] + self.match.expand(self.template) + text[end:]

    def kernels(self) -> set[str]:
        """The one that it lies in, or else each that is compiled with its file."""
        from thermopiv.backends.cuda import sources

        text = self.match.string
        for kernel in re.finditer(KERNEL, text):
            if kernel.start() <= self.match.start() < text.index("\n}", kernel.end()):
                return {kernel[1]}
        joined = map(sources.source, sources.modules())
        including = "".join(one for one in joined if f'"cuda/{self.path.name}"' in one)
        return set(re.findall(KERNEL, including))

    def __str__(self) -> str:
        line = self.match.string.count("\n", 0, self.match.start()) + 1
        change = f"{self.match[0]} -> {self.match.expand(self.template) or 'removed'}"
        if self.match.re.pattern == KERNEL:
            change = f"{self.match[1]} does nothing"
        return f"{self.path.name}:{line} {' '.join(change.split())}"


def faults(root: Path) -> Iterator[Fault]:
    for path in sorted(root.glob("kernels/cuda/*")):
        text = path.read_text("utf-8")
        for pattern, template in IN_KERNELS:
            for match in re.finditer(pattern, text):
                if "//" not in text[: match.start()].rpartition("\n")[2]:
                    yield Fault(path, match, template)
    for name, pattern, template, tests in ON_THE_HOST:
        path = root / "engine/thermopiv/backends/cuda" / name
        if not (matches := list(re.finditer(pattern, path.read_text("utf-8")))):
            sys.exit(f"{name} no longer has {pattern}")
        yield from (Fault(path, match, template, tests) for match in matches)


def forked(function: Callable[..., Any], *arguments: Any) -> Any:
    """Its result, or None after a crash or a hang. The child has the tests already collected."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(function(*arguments)))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(LONGEST_SECONDS) else None
    except EOFError:
        return None
    finally:
        child.kill()
        child.join()


def failure_of(test: pytest.Item) -> str:
    reports = runtestprotocol(test, log=False)
    return "".join(report.longreprtext for report in reports if report.failed)


def survey(tests: list[pytest.Item]) -> list[tuple[str, float, set[str]]]:
    """With no fault: each test's failure, its seconds, and the kernels that it launches."""
    from emulator.kernels import RawKernel

    launch, found = RawKernel.__call__, []

    @wraps(launch)
    def noted(kernel: RawKernel, *arguments: Any, **keywords: Any) -> None:
        launched.add(re.sub(r".*::|<.*", "", kernel._name))
        launch(kernel, *arguments, **keywords)

    RawKernel.__call__ = noted
    for test in tests:
        launched, start = set(), time.process_time()  # without the compiler's
        found.append((failure_of(test), time.process_time() - start, launched))
    return found


def first_failure(fault: Fault, tests: list[pytest.Item]) -> tuple[str, str]:
    sys.dont_write_bytecode = True  # Python could take one fault's for the next one's
    fault.path.write_text(fault.spoilt(), "utf-8")
    for test in tests:
        if failure := failure_of(test):
            return test.nodeid, failure
    return "", ""


@dataclass(eq=False)
class Trial:
    """A plug-in that takes over once pytest has collected the tests."""

    faults: list[Fault]

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> None:
        if session.testsfailed or not (surveyed := forked(survey, session.items)):
            pytest.exit("The tests did not run.", 2)
        seconds, launches = {}, {}
        for test, (failure, *rest) in zip(session.items, surveyed, strict=True):
            if failure:
                pytest.exit(f"With no fault, {test.nodeid} already fails:\n{failure}", 2)
            seconds[test], launches[test] = rest

        missed, catches = 0, Counter()
        for fault in self.faults:
            if fault.tests:
                tests = [test for test in session.items if fault.tests in test.nodeid]
            else:
                kernels = fault.kernels()
                tests = [test for test in session.items if kernels & launches[test]]
            # First those that have caught most in this file, and then the quickest.
            tests.sort(key=lambda test: (-catches[fault.path, test.nodeid], seconds[test]))
            catcher, failure = forked(first_failure, fault, tests) or ("a crash or a hang", "")
            fault.path.write_text(fault.match.string, "utf-8")
            if ": error: " in failure:  # that would prove nothing
                pytest.exit(f"{fault} does not compile:\n{failure}", 2)
            catches[fault.path, catcher] += 1
            missed += not catcher
            verdict = f"caught by {catcher.rpartition('::')[2]}" if catcher else "MISSED"
            print(f"{fault}\n    {verdict}", flush=True)
        caught = len(self.faults) - missed
        pytest.exit(f"{caught} of {len(self.faults)} faults were caught.", int(missed > 0))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a pattern in the faults' description")
    only = parser.parse_args().only
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        for name in ("engine", "kernels", "tests"):
            shutil.copytree(ROOT / name, root / name, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", root)
        os.environ.setdefault("THERMOPIV_EMULATOR_CACHE", str(root / "cache"))
        sys.path.insert(0, str(root / "engine"))
        sys.dont_write_bytecode = False  # each test imports the back end anew
        chosen = [fault for fault in faults(root) if re.search(only, str(fault))]
        options = ["-qq", "--tb=line", "--capture=sys", "--hypothesis-profile", "unshrunk"]
        options += ["-p", "no:faulthandler"]  # a crash is one more way to be caught
        folders = [str(root / "tests" / name) for name in ("backends", "cuda")]
        return pytest.main([*folders, "-m", "cuda_emulated", *options], [Trial(chosen)])


if __name__ == "__main__":
    sys.exit(main())
