"""The demo: a small synthetic recording on disk, and its result's distance from the truth."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile
import zarr

from thermopiv.errors import InputError, ThermopivError
from thermopiv.jobs.piv import KIND, PivJob
from thermopiv.jobs.runner import Observer
from thermopiv.results import check_output, read_attributes
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import particle_pair

PAIRS = 24
SHAPE = (256, 384)
FLOW = flows.superpose(flows.uniform(2.0, 0.5), flows.vortices(wavelength=256, speed=3))
_SIGNATURE = "thermopiv demo"  # in each TIFF's Software tag: only such files are ever replaced


@dataclass(frozen=True)
class DemoErrors:
    """Root-mean-square lengths, in pixels."""

    displacement: float
    single: float  # error of one valid vector
    mean: float  # error of the mean field


def record(folder: Path, observer: Observer) -> list[Path]:
    """Write the images, once it is clear that the demo would replace nothing but its own files."""
    files = [
        folder / "images" / f"vortices_{pair:03}{exposure}.tif"
        for pair in range(PAIRS)
        for exposure in "ab"
    ]
    _check_place(folder, files)
    rows, columns = np.indices(SHAPE)
    glare = 600 * np.exp(-((rows - 60) ** 2 + (columns - 280) ** 2) / 50**2)
    observer.begin("Images", PAIRS, "pairs")
    try:
        files[0].parent.mkdir(parents=True, exist_ok=True)
        for pair in range(PAIRS):
            exposures = particle_pair(FLOW, SHAPE, seed=pair)
            for file, image in zip(files[2 * pair : 2 * pair + 2], exposures, strict=True):
                draft = file.with_name(f".{file.name}.{os.getpid()}.partial")
                counts = np.minimum(image + glare, 4095).astype(np.uint16)
                tifffile.imwrite(draft, counts, software=_SIGNATURE)
                draft.replace(file)
            observer.advance(1)
    except OSError as error:
        raise ThermopivError(
            f"{folder} cannot be written: {error.strerror or error}. Give the demo another folder."
        ) from error
    return files


def job(folder: Path, files: list[Path], backend: str) -> PivJob:
    return PivJob(tuple(files), _output(folder), backend=backend)


def errors(output: Path) -> DemoErrors:
    def read(name: str) -> np.ndarray:
        return np.asarray(zarr.open_array(output / name, mode="r")[...])

    def rms(lengths: np.ndarray) -> float:
        return float(np.sqrt(np.nanmean(lengths**2)))

    u, v = FLOW(*np.meshgrid(read("x"), read("y")))
    return DemoErrors(
        displacement=rms(np.hypot(u, v)),
        single=rms(np.hypot(read("u") - u, read("v") - v)[read("flag") == 0]),
        mean=rms(np.hypot(read("mean_u") - u, read("mean_v") - v)),
    )


def _output(folder: Path) -> Path:
    return folder / "vortices.zarr"


def _check_place(folder: Path, files: list[Path]) -> None:
    foreign = [file for file in files if os.path.lexists(file) and not _is_ours(file)]
    output = _output(folder)
    if os.path.lexists(output) and not (output.is_dir() and not any(output.iterdir())):
        sources = (read_attributes(output) or {}).get("input_files", [])
        if [Path(source).name for source in sources] != [file.name for file in files]:
            foreign.append(output)
    if foreign:
        raise InputError(
            f"{foreign[0]} exists, and the demo did not make it. Give the demo another folder."
        )
    check_output(output, KIND, overwrite=True)


def _is_ours(file: Path) -> bool:
    try:
        with tifffile.TiffFile(file) as tiff:
            return tiff.pages.first.software == _SIGNATURE
    except Exception:  # whatever cannot be read is not known to be ours
        return False
