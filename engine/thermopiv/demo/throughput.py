"""What limits a PIV job on this machine: the disk, the host or the device?"""

import os
import time
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from shutil import disk_usage, rmtree
from tempfile import TemporaryDirectory
from textwrap import fill

import numpy as np
import tifffile

from thermopiv import disk
from thermopiv.backends import usable_cores
from thermopiv.backends.interface import Backend
from thermopiv.errors import InputError, ThermopivWarning
from thermopiv.execution.runner import Observer
from thermopiv.execution.stopping import stop_on_signals
from thermopiv.jobs import protocol
from thermopiv.jobs.loading import load
from thermopiv.stacks import open_stack
from thermopiv.stacks.stack import size_text
from thermopiv.synthetic.flows import vortices
from thermopiv.synthetic.particles import particle_pair
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.settings import PivSettings

SHAPE = (1018, 1008)
_MOST_PAIRS = 1024  # half a second on a fast GPU, and 4.2 GB
_PAIRS_A_CORE = {"cuda": _MOST_PAIRS, "cpu": 64, "numpy": 1}  # a few seconds
_SLOW_CORES = 4  # the most that `numpy` gains from
_GPU_BATCH, _GPU_THREADS = 32, 3  # as in a job: pairs, and lanes of each GPU
_SECONDS = 1.0  # of the back end alone
_STARVED = 1.25  # the vectors' stage over the GPU's own time
_LIKE_MEMORY = 1.5  # the first read over the second
_CURES = {
    "disk": "Keep the images on a faster disk, such as a local SSD. A recording that is larger "
    "than memory is read twice, unless you give --background none.",
    "host": "Reading, checking and storing take longer than the vectors. Give the job more cores, "
    "or --background none. Beyond that, run several jobs at once, each on a GPU of its own.",
    "gpu": "Only more or faster GPUs, or --preset fast, would help.",
    "cpu": "More cores, a GPU or --preset fast would help.",
    "numpy": "This is the slow path. Use the cpu back end, which is built with a C++ compiler.",
}


@dataclass(frozen=True)
class Times:
    """Seconds a pair."""

    read: float  # from the disk, with nothing else
    alone: float  # in the back end, from frames in memory
    cached: float  # of a job whose files are in the page cache
    vectors: float  # of that, without the background pass

    def limit(self, on_gpu: bool) -> str:
        """Whichever takes the longest: "disk", "host" or "device"."""
        # A GPU works beside the host, so none of its time counts if it has to wait for that.
        starved = on_gpu and self.vectors > _STARVED * self.alone
        host = self.cached - (0 if starved else self.alone)
        times = {"disk": self.read, "host": host, "device": self.alone}
        return max(times, key=times.__getitem__)


class _Stopwatch(Observer):
    def __init__(self) -> None:
        self.stages: list[float] = []

    def begin(self, stage: str, total: int, unit: str) -> None:
        self._begun = time.perf_counter()
        self.stages.append(0.0)

    def advance(self, count: int) -> None:
        self.stages[-1] = time.perf_counter() - self._begun


def benchmark(backends: Sequence[Backend], folder: Path) -> Generator[str, None, None]:
    """Lines of text, as they are measured. It leaves nothing in `folder`."""
    counts = [_pairs_for(backend.name) for backend in backends]
    pair_bytes = 2 * 2 * SHAPE[0] * SHAPE[1]
    try:
        needed, free = 1.1 * max(counts) * pair_bytes, disk_usage(folder).free
        if free < needed:
            raise InputError(
                f"The benchmark needs {needed / 1e9:.1f} GB in {folder}, which has "
                f"{free / 1e9:.1f} GB free. Make room, or give another --folder."
            )
        with stop_on_signals(), TemporaryDirectory("", "thermopiv-benchmark-", folder) as name:
            yield (
                f"Whole jobs with the default settings, from raw 16-bit TIFFs of "
                f"{size_text(SHAPE)} in {folder.absolute()}:"
            )
            files = _write(Path(name), max(counts))
            is_emptied = _uncache(files)
            read, again = _read(files), _read(files)
            rates = f"{pair_bytes / read / 1e6:.0f} MB/s, or {1 / read:.0f} pairs/s"
            yield _line("disk", f"reads {rates}, {_source(is_emptied, read / again)}")
            for backend, count in zip(backends, counts, strict=True):
                yield from _on(backend, files[: 2 * count], read)
    except OSError as error:
        raise InputError(
            f"The benchmark cannot use {folder}: {error.strerror or error}. Give another --folder."
        ) from error


def _pairs_for(name: str) -> int:
    cores = min(usable_cores(), _SLOW_CORES) if name == "numpy" else usable_cores()
    return min(_PAIRS_A_CORE[name] * cores, _MOST_PAIRS)


def _on(backend: Backend, files: Sequence[Path], read: float) -> Iterator[str]:
    count, on_gpu = len(files) // 2, backend.name == "cuda"
    alone = _alone(backend, files)
    cached, _ = _job(backend, files)
    _uncache(files)
    cold, whole = _job(backend, files)
    limit = Times(read, alone, sum(cached) / count, cached[-1] / count).limit(on_gpu)
    yield _line(
        backend.name,
        f"{count / sum(cold):.1f} pairs/s over {count} pairs, and {whole - sum(cold):.1f} s to "
        "begin and end",
    )
    yield _line(
        "",
        f"{count / sum(cached):.1f} pairs/s from the page cache, {1 / alone:.1f} from memory with "
        "no files",
    )
    device = "gpu" if on_gpu else backend.name
    what = f"device ({'the GPU' if on_gpu else 'the cores'})" if limit == "device" else limit
    yield _line("", f"The {what} limits it. {_CURES[device if limit == 'device' else limit]}")


def _line(label: str, text: str) -> str:
    return fill(
        text, 100, initial_indent=f"{label:<13}", subsequent_indent=" " * 13, break_on_hyphens=False
    )


def _source(is_emptied: bool, slowing: float) -> str:
    if not is_emptied:
        return "from the page cache, which stays full on this system. The disk was not measured."
    if slowing < _LIKE_MEMORY:
        return "as fast as memory. It may be a RAM disk, or have a cache of its own."
    return "with the files dropped from the page cache. A server or a drive may cache them too."


def _write(folder: Path, count: int) -> list[Path]:
    """One pair, rolled by another distance each time."""
    pair, random = np.array(particle_pair(vortices(), SHAPE)), np.random.default_rng(0)
    files = [folder / f"{index:04}{exposure}.tif" for index in range(count) for exposure in "ab"]
    for index in range(count):
        for exposure, image in enumerate(np.roll(pair, random.integers(SHAPE), axis=(1, 2))):
            tifffile.imwrite(files[2 * index + exposure], image)
    disk.force(files)  # only then can the cache let go of them
    return files


def _uncache(files: Sequence[Path]) -> bool:
    """Whether the system has a way to."""
    with suppress(AttributeError, OSError):
        for path in files:
            with path.open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return True
    return False


def _read(files: Sequence[Path]) -> float:
    """Seconds a pair, with as many threads as a job has."""
    threads = usable_cores()

    def read(first: int) -> None:
        buffer = bytearray(files[0].stat().st_size)
        for path in files[first::threads]:
            with path.open("rb", buffering=0) as file:
                file.readinto(buffer)

    started = time.perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(read, range(threads)))
    return 2 * (time.perf_counter() - started) / len(files)


def _alone(backend: Backend, files: Sequence[Path]) -> float:
    """Seconds a pair, with every core or lane busy."""
    gpus = len(getattr(backend, "devices", ()))
    threads = _GPU_THREADS * gpus or min(usable_cores(), len(files) // 2)
    stack = open_stack(files[: 2 * (_GPU_BATCH if gpus else 1)])
    frames = np.stack([stack[0::2], stack[1::2]])
    if (staged := backend.staging(frames.shape, frames.dtype)) is not None:
        staged[:], frames = frames, staged
    correlator = Correlator(PivSettings(), SHAPE, backend)

    def work(seconds: float) -> float:
        pairs, started = 0, time.perf_counter()
        while not pairs or time.perf_counter() - started < seconds:
            pairs += len(correlator(*frames).by_chance)
        return pairs / (time.perf_counter() - started)

    with ThreadPoolExecutor(threads) as pool:
        if backend.name != "numpy":  # the first call allocates or compiles
            list(pool.map(work, [0.0] * threads))
        return 1 / sum(pool.map(work, [_SECONDS] * threads))


def _job(backend: Backend, files: Sequence[Path]) -> tuple[list[float], float]:
    """The seconds of each stage, and of the whole."""
    output, stopwatch = files[0].with_name("result.zarr"), _Stopwatch()
    keys = {"kind": "piv", "inputs": list(files), "output": output, "backend": backend.name}
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=ThermopivWarning):
        protocol.run(*load(keys), stopwatch)
    whole = time.perf_counter() - started
    rmtree(output)
    return stopwatch.stages, whole
