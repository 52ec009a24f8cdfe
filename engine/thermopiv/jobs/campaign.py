"""A campaign: parallel planes of PIV, each a result of its own inside the stacked one."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from thermopiv import backends
from thermopiv.errors import SettingError, ThermopivError
from thermopiv.jobs import campaign_stack
from thermopiv.jobs.campaign_stack import KIND
from thermopiv.jobs.piv import KIND as PIV
from thermopiv.jobs.piv import PivJob, PivOutcome, PivPreview, preview_piv, run_piv
from thermopiv.jobs.reference import read_reference
from thermopiv.jobs.resume import check_place
from thermopiv.jobs.runner import Executor, Observer
from thermopiv.results import Store, read_attributes
from thermopiv.results.lock import locked
from thermopiv.results.place import METADATA
from thermopiv.velocimetry.correlator import Correlator


def plane_path(name: str) -> str:
    """Of a plane's own result, from the campaign's."""
    return f"planes/{name}.zarr"


@dataclass(frozen=True)
class Campaign:
    output: Path
    planes: dict[str, PivJob]  # by name, with ascending positions
    sections: dict[str, list[float]] = field(default_factory=dict)  # "x" or "y": where to cut

    def __post_init__(self) -> None:
        # These decide the variables, their units and their signs.
        for key in ("dt", "scale", "bulk_velocity", "diameter", "y_up", "uncertainty", "ensemble"):
            names = {bool(getattr(job.settings, key)): name for name, job in self.planes.items()}
            if len(names) > 1:
                raise SettingError(
                    f"plane {names[True]} has {key} and plane {names[False]} has not, so they "
                    "cannot be stacked. Give it for every plane or for none."
                )

    def title(self, name: str) -> str:
        number, z = list(self.planes).index(name) + 1, self.planes[name].position or 0
        return f"Plane {number} of {len(self.planes)}: {name}, at {1e3 * z:g} mm"

    def listing(self) -> list[dict[str, Any]]:
        return [
            {"name": name, "position": job.position, "path": plane_path(name)}
            for name, job in self.planes.items()
        ]


def check_plane(job: PivJob, overwrite: bool) -> PivPreview:
    """The inputs, mask, reference and output. Writes nothing."""
    check_place(job.output, PIV, overwrite)
    preview = preview_piv(job)
    if job.reference:
        read_reference(job.reference, _grid(job))
    if not overwrite and _is_finished(job.output):
        run_piv(job)  # does nothing, but refuses the result of another job
    return preview


def check_campaign(campaign: Campaign, overwrite: bool) -> dict[str, PivPreview]:
    """Find any plane's fault now, and not after hours of work on the others. Writes nothing."""
    check_place(campaign.output, KIND, overwrite)
    replacing = _replacing(campaign, overwrite)
    previews = {}
    for name, job in campaign.planes.items():
        with _naming(name):
            previews[name] = check_plane(job, name in replacing)
    timed = {bool(preview.dt): name for name, preview in previews.items()}
    if len(timed) > 1:
        raise SettingError(
            f"The files of plane {timed[True]} carry a dt and those of plane {timed[False]} do "
            "not, so they cannot be stacked. Give dt for every plane."
        )
    if campaign.sections:
        first = next(iter(campaign.planes.values()))
        campaign_stack.check_sections(campaign.sections, _grid(first).coordinates)
    return previews


def run_campaign(
    campaign: Campaign, overwrite: bool, executor: Executor, observer: Observer
) -> dict[str, PivOutcome]:
    """Finish each plane in turn, then stack them. `check_campaign` comes first."""
    output, drafts, outcomes = campaign.output, None, {}
    replacing: dict[str, int] = {}
    with ExitStack() as stack:
        if overwrite or not _is_current(campaign):
            drafts = stack.enter_context(locked(output, observer.note))
            replacing = _replacing(campaign, overwrite)
            Store.create(
                output,
                KIND,
                coordinates={},
                variables={},
                chunks={},
                attrs={"planes": campaign.listing(), "replacing": replacing},
                overwrite=True,
                drafts=drafts,
            )
        # A plane that was begun goes first: only running it shows whether it is the same job.
        for name, job in sorted(campaign.planes.items(), key=lambda p: not _written(p[1].output)):
            observer.note(campaign.title(name))
            quiet = _is_finished(job.output) and name not in replacing
            with _naming(name):
                outcomes[name] = run_piv(
                    job,
                    overwrite=name in replacing,
                    executor=executor,
                    observer=Observer() if quiet else observer,
                )
        if drafts:
            campaign_stack.write(output, drafts, campaign.listing(), campaign.sections)
    return {name: outcomes[name] for name in campaign.planes}


def _grid(job: PivJob) -> Correlator:
    pairs = job.open_pairs()
    return Correlator(job.timed(pairs).settings, pairs.shape, backends.select("numpy"))


def _is_finished(result: Path) -> bool:
    return bool((read_attributes(result) or {}).get("complete"))


def _replacing(campaign: Campaign, overwrite: bool) -> dict[str, int]:
    """The planes that are to be made anew, each with the time of the result that it has now.

    An unfinished campaign keeps these, so that a run which --overwrite began can go on without
    the flag, and neither repeat a new plane nor keep an old one.
    """
    doomed = (read_attributes(campaign.output) or {}).get("replacing", {})
    times = {name: _written(job.output) for name, job in campaign.planes.items()}
    return {
        name: time
        for name, time in times.items()
        if time and (overwrite or doomed.get(name) == time)
    }


def _is_current(campaign: Campaign) -> bool:
    """Whether the stack is finished, and made of these very planes and sections."""
    root = read_attributes(campaign.output) or {}
    if not root.get("complete"):
        return False
    stacked = _written(campaign.output)
    return (
        [{key: plane[key] for key in ("name", "position", "path")} for plane in root["planes"]]
        == campaign.listing()
        and {axis: cut["positions"] for axis, cut in root["sections"].items()} == campaign.sections
        and all(_written(job.output) <= stacked for job in campaign.planes.values())
        and all(_is_finished(job.output) for job in campaign.planes.values())
    )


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
