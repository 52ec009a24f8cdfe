"""The plan of a campaign: finish each plane in turn, then stack them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from textwrap import indent
from typing import Any

import xarray as xr

from thermopiv.errors import SettingError, ThermopivError
from thermopiv.execution.resume import Layout, Run
from thermopiv.execution.runner import Observer
from thermopiv.execution.stopping import postponing
from thermopiv.jobs import KINDS, protocol
from thermopiv.jobs.campaign import stack
from thermopiv.jobs.campaign.settings import Settings, plane_path
from thermopiv.jobs.piv import inputs, windows
from thermopiv.jobs.piv import settings as piv
from thermopiv.jobs.protocol import Plan
from thermopiv.results import opening, read_attributes
from thermopiv.results.place import METADATA
from thermopiv.velocimetry.selfcheck import choose_backend
from thermopiv.velocimetry.settings import AUTO

Planes = dict[str, piv.Settings]


def plan(job: Settings) -> Plan:
    planes = job.planes()
    replacing = _replacing(job, planes)
    planes = {name: one.replace(overwrite=name in replacing) for name, one in planes.items()}
    for fitted in (False, True):  # windows that start a refinement serve another end
        planes |= _with_windows({n: one for n, one in planes.items() if one.refine == fitted})
    listing = [
        {"name": name, "position": one.position, "path": plane_path(name)}
        for name, one in planes.items()
    ]
    titles = {
        name: f"Plane {number} of {len(planes)}: {name}, at {1e3 * (one.position or 0):g} mm"
        for number, (name, one) in enumerate(planes.items(), start=1)
    }
    cuts = job.cuts(next(iter(planes.values())).scale)
    notes, disk_bytes, unsound = _check_planes(planes, titles, cuts)
    current = not (job.overwrite or unsound) and _is_current(job.output, listing, cuts)

    def work(run: Run) -> dict[str, Any]:
        # A plane that was begun goes first, so that few are ever left half done.
        for name, one in sorted(planes.items(), key=lambda item: not _written(item[1].output)):
            run.observer.note(titles[name])
            quiet = _is_finished(one.output) and not one.overwrite and name not in unsound
            with _naming(name), postponing(False):
                protocol.run(KINDS["piv"], one, Observer() if quiet else run.observer, run.executor)
        return stack.write(job.output, run.ticket.drafts, listing, cuts)

    return Plan(
        notes=notes if job.dry_run else notes[-1:],  # a run shows each plane's as it reaches it
        disk_bytes=disk_bytes,
        recipe=None,
        layout=Layout({}, {}, {}, {"planes": listing, "replacing": replacing}),
        work=work,
        doubts=_doubts,
        backend=choose_backend,
        sends_tasks=False,
        current=current,
    )


def _with_windows(planes: Planes) -> Planes:
    """The planes that leave their windows open get the same ones, since they share a grid."""
    jobs = {name: job for name, job in planes.items() if job.windows == AUTO}
    if not jobs:
        return {}
    if not (chosen := windows.kept(jobs.values())):
        findings = []
        for name, job in jobs.items():
            with _naming(name):
                findings.append(windows.examine(job, inputs.checked_pairs(job)))
        chosen = windows.choose(list(jobs.values()), findings)
    return {name: job.replace(windows=chosen) for name, job in jobs.items()}


def _check_planes(
    planes: Planes, titles: dict[str, str], cuts: dict[str, list[float]]
) -> tuple[list[str], int, list[str]]:
    """Finds any plane's fault now, not after hours on the others.

    Gives notes, disk bytes, and the planes that are to be mended.
    """
    notes: list[str] = []
    unsound: list[str] = []
    disk_bytes, pairs, timed = 0, 0, {}
    for name, job in planes.items():
        with _naming(name):
            checked = protocol.check(KINDS["piv"], job)
        assert isinstance(checked, Plan)
        if not notes:  # the lowest plane's grid is the stack's
            stack.check_sections(cuts, checked.layout.coordinates)
        notes += [titles[name], *(indent(note, "  ") for note in checked.notes)]
        unsound += [name] if checked.mends else []
        disk_bytes += checked.disk_bytes
        pairs += len(checked.layout.coordinates["pair"][0])
        timed[bool(checked.layout.attrs["settings"]["dt"])] = name
    if len(timed) > 1:
        raise SettingError(
            f"The files of plane {timed[True]} carry a dt and those of plane {timed[False]} do "
            "not, so they cannot be stacked. Give dt for every plane."
        )
    return [*notes, f"{len(planes)} planes, {pairs} pairs"], disk_bytes, unsound


def _doubts(data: xr.Dataset) -> list[str]:
    planes = data.attrs["planes"]
    doubts = []
    if names := [plane["name"] for plane in planes if plane["resampled"]]:
        doubts.append(
            f"The stack has the grid of plane {planes[0]['name']}, so {', '.join(names)} had to be "
            "interpolated onto it. Each plane's own result keeps its own grid."
        )
    stored = {one.name: read_attributes(one.path) or {} for one in opening.planes(data)}
    if names := [name for name, attrs in stored.items() if attrs.get("warnings")]:
        doubts.append(f"These planes have warnings, which head the report: {', '.join(names)}.")
    return doubts


def _replacing(job: Settings, planes: Planes) -> dict[str, int]:
    """The planes that are to be made anew, each with the time of the result that it has now.

    An unfinished campaign keeps these, so that a run which --overwrite began can go on without
    the flag, and neither repeat a new plane nor keep an old one.
    """
    doomed = (read_attributes(job.output) or {}).get("replacing", {})
    times = {name: _written(one.output) for name, one in planes.items()}
    return {
        name: time
        for name, time in times.items()
        if time and (job.overwrite or doomed.get(name) == time)
    }


def _is_current(output: Path, listing: list[dict[str, Any]], cuts: dict[str, list[float]]) -> bool:
    """Whether the stack is finished, and made of these very planes and sections."""
    root = read_attributes(output) or {}
    if not root.get("complete"):
        return False
    results = [output / plane["path"] for plane in listing]
    return (
        [{key: plane[key] for key in listing[0]} for plane in root["planes"]] == listing
        and {axis: cut["positions"] for axis, cut in root["sections"].items()} == cuts
        and all(map(_is_finished, results))
        and _is_made_of(output, root, results)
        and not opening.damage(output)
    )


def _is_made_of(output: Path, root: dict[str, Any], results: list[Path]) -> bool:
    if "plane_digests" in root:
        return bool(root["plane_digests"] == list(map(stack.plane_digest, results)))
    return all(_written(one) <= _written(output) for one in results)


def _is_finished(result: Path) -> bool:
    return bool((read_attributes(result) or {}).get("complete"))


def _written(result: Path) -> int:
    try:
        return (result / METADATA).stat().st_mtime_ns
    except OSError:
        return 0


@contextmanager
def _naming(plane: str) -> Iterator[None]:
    try:
        yield
    except ThermopivError as error:
        error.args = (f"Plane {plane}: {error}",)
        raise
