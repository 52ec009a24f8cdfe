"""The demo: a small synthetic campaign on disk, and its result's distance from the truth."""

import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from thermopiv.convergence.study import Question, study
from thermopiv.convergence.verdict import verdict
from thermopiv.errors import InputError
from thermopiv.execution.runner import Observer
from thermopiv.jobs.campaign.settings import Settings as Campaign
from thermopiv.jobs.campaign.stack import KIND
from thermopiv.report import files, markup
from thermopiv.results import check_output, read_attributes
from thermopiv.results.opening import open_result
from thermopiv.synthetic import wake
from thermopiv.synthetic.flows import Flow
from thermopiv.synthetic.particles import Recording, particle_pair

PAIRS = 30  # in each plane
PLANES = {"near": (-0.012, 0.6), "middle": (0.0, 1.0), "far": (0.012, 0.8)}  # z, wake's strength
_DT, SCALE = 1.75e-3, 0.25e-3
_SETTINGS = {
    "windows": (32, 16, 16),
    "overlap": 0.75,
    "dt": _DT,
    "scale": SCALE,
    "origin": wake.CENTRE,
    "y_up": True,
    "bulk_velocity": wake.SPEED * SCALE / _DT,
    "diameter": 2 * wake.RADIUS * SCALE,
}
_CAMERA = Recording(density=0.035, diameter=2.2)
SIGNATURE = "thermopiv demo"  # in each TIFF's Software tag: only such files are ever replaced


@dataclass(frozen=True)
class DemoErrors:
    """Root-mean-square lengths, in pixels."""

    displacement: float
    single: float  # error of one valid vector
    mean: float  # error of the mean field, against the true mean of the same pairs


def campaign(folder: Path, how: dict[str, Any]) -> Campaign:
    images = folder / "images"
    files = [f"wake_{pair:03}{exposure}.tif" for pair in range(PAIRS) for exposure in "ab"]
    planes = [
        {"name": name, "position": position, "inputs": [images / name / file for file in files]}
        for name, (position, _) in PLANES.items()
    ]
    places = {"output": folder / "wake.zarr", "mask": images / "cylinder.tif", "plane": planes}
    return Campaign.read(_SETTINGS | places | how | {"overwrite": True})


def record(demo: Campaign, observer: Observer) -> None:
    """Write the images, once it is clear that the demo would replace nothing but its own files."""
    _check_place(demo)
    rows, columns = np.indices(wake.SHAPE)
    glare = 600 * np.exp(-((rows - 40) ** 2 + (columns - 220) ** 2) / 40**2)
    body = wake.body()
    observer.begin("Images", PAIRS * len(PLANES), "pairs")
    for name, job in demo.planes().items():
        assert job.mask
        write_image(job.mask, 255 * body.astype(np.uint8))
        for pair in range(PAIRS):
            exposures = particle_pair(flow(name, pair), wake.SHAPE, _seed(name, pair), _CAMERA)
            for file, image in zip(job.inputs[2 * pair : 2 * pair + 2], exposures, strict=True):
                write_image(Path(file), (np.minimum(image + glare, 4095) * ~body).astype(np.uint16))
            observer.advance(1)


def errors(demo: Campaign) -> DemoErrors:
    lengths: list[list[np.ndarray]] = []
    for name, job in demo.planes().items():
        with open_result(job.output) as data:
            data = data.isel(x=slice(None, None, 2), y=slice(None, None, 2))  # they overlap
            x, y = np.meshgrid(data.x / SCALE + wake.CENTRE[0], wake.CENTRE[1] - data.y / SCALE)
            valid = data.flag.values == 0
            measured = (data.u.values - 1j * data.v.values) * _DT / SCALE
            mean = (data.mean_u.values - 1j * data.mean_v.values) * _DT / SCALE
        truth = np.array([u + 1j * v for u, v in (flow(name, n)(x, y) for n in range(PAIRS))])
        true_mean = (truth * valid).sum(axis=0) / np.maximum(valid.sum(axis=0), 1)
        lengths.append([truth[valid], (measured - truth)[valid], (mean - true_mean).ravel()])
    squares = (np.abs(np.concatenate(part)) ** 2 for part in zip(*lengths, strict=True))
    return DemoErrors(*(float(np.sqrt(np.nanmean(square))) for square in squares))


def convergence(demo: Campaign) -> str:
    with open_result(demo.planes()["middle"].output) as data:
        return verdict(study(data, Question())).headline


def report_path(demo: Campaign) -> Path:
    return files.beside(demo.output, "-report.html")


def _seed(plane: str, pair: int) -> int:
    return 1000 * list(PLANES).index(plane) + pair


def flow(plane: str, pair: int) -> Flow:
    return wake.snapshot(10_000 + _seed(plane, pair), strength=PLANES[plane][1])


def write_image(file: Path, image: np.ndarray) -> None:
    tiff = io.BytesIO()
    tifffile.imwrite(tiff, image, photometric="minisblack", software=SIGNATURE)
    files.write_file(file, tiff.getvalue(), cure="Give the demo another folder.")


def _check_place(demo: Campaign) -> None:
    images = [
        Path(file) for job in demo.planes().values() for file in (*job.inputs, job.mask) if file
    ]
    ours = {file: is_our_image(file) for file in images}
    ours[report_path(demo)] = files.is_marked(report_path(demo), markup.MARK)
    ours[demo.output] = _is_our_result(demo)
    refuse_strangers(ours)
    check_output(demo.output, KIND, overwrite=True)


def refuse_strangers(ours: dict[Path, bool]) -> None:
    for path, known in ours.items():
        if os.path.lexists(path) and not known:
            raise InputError(
                f"{path} exists, and the demo did not make it. Give the demo another folder."
            )


def _is_our_result(demo: Campaign) -> bool:
    attributes = read_attributes(demo.output)
    if attributes is None:
        return demo.output.is_dir()  # check_output refuses it unless it is empty
    if [plane["name"] for plane in attributes.get("planes", [])] != list(PLANES):
        return False
    for job in demo.planes().values():
        sources: Any = (read_attributes(job.output) or {}).get("input_files", job.inputs)
        if [Path(file).parts[-3:] for file in sources] != [Path(f).parts[-3:] for f in job.inputs]:
            return False
    return True


def is_our_image(file: Path) -> bool:
    try:
        with tifffile.TiffFile(file) as tiff:
            return tiff.pages.first.software == SIGNATURE
    except Exception:  # whatever cannot be read is not known to be ours
        return False
