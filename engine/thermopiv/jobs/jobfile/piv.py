"""kind = "piv": one plane."""

from dataclasses import dataclass
from pathlib import Path
from shutil import disk_usage

from dask.utils import format_bytes

from thermopiv import backends
from thermopiv.jobs import scales
from thermopiv.jobs.campaign import check_plane
from thermopiv.jobs.jobfile import rig
from thermopiv.jobs.jobfile.table import Table, field_names
from thermopiv.jobs.piv import PivJob, PivOutcome, PivPreview, run_piv
from thermopiv.jobs.runner import Executor, Observer
from thermopiv.stacks.pairing import PAIR_BY, PAIRINGS
from thermopiv.stacks.polygons import parse_polygons
from thermopiv.velocimetry.settings import PivSettings

PLANE_KEYS = (
    *("inputs", "position", "pairing", "background", "mask", "reference"),
    *("gap", "pair_by", "skip_incomplete", "mask_polygons", "rig"),
    *field_names(PivSettings),
)
KEYS = ("output", "backend", *PLANE_KEYS)
UNITS = {"dt": "s", "scale": "m/px"}


@dataclass(frozen=True)
class OnePlane:
    job: PivJob

    def check(self, overwrite: bool) -> str:
        preview = check_plane(self.job, overwrite)
        return f"{preview.pairing}\n{rig.described(self.job)}{disk_use([preview], self.job.output)}"

    def run(self, overwrite: bool, executor: Executor, observer: Observer) -> str:
        done = run_piv(self.job, overwrite=overwrite, executor=executor, observer=observer)
        return f"{rig.described(self.job)}{outcome_line(done)}\nResult: {done.output}"


def read(table: Table) -> OnePlane:
    return OnePlane(read_plane(table, table.path("output")))


def read_plane(table: Table, output: Path) -> PivJob:
    fixed, moving = table.parsed(
        "mask_polygons", lambda value: parse_polygons(value, "mask_polygons"), ((), ())
    )
    job = PivJob(
        inputs=table.paths("inputs"),
        output=output,
        settings=read_settings(table),
        pairing=table.choice("pairing", PAIRINGS, "ab"),
        background=table.choice("background", ("min", "none"), None),
        mask=table.path("mask", None),
        backend=table.choice("backend", ("auto", *backends.NAMES), "auto"),
        reference=table.path("reference", None),
        position=table.quantity("position", "m", None),
        gap=table.get("gap", int, 1),
        pair_by=table.choice("pair_by", PAIR_BY, "auto"),
        skip_incomplete=table.get("skip_incomplete", bool, False),
        mask_polygons=fixed,
        pair_polygons=moving,
    )
    with table.blamed():
        job.check_direction()
    if "rig" in table:
        return rig.with_rig(job, table)
    if "bulk_velocity" not in table:
        return job
    scale, key = job.settings.scale, "bulk_velocity"
    return job.with_bulk_velocity(
        lambda dt: table.parsed(key, lambda value: scales.bulk_velocity(value, dt, scale, key))
    )


def read_settings(table: Table) -> PivSettings:
    scale = table.quantity("scale", UNITS["scale"], None)
    size = table.parsed("diameter", lambda value: scales.diameter(value, scale, "diameter"), None)
    return table.fill(PivSettings, UNITS, bulk_velocity=None, diameter=size)


def disk_use(previews: list[PivPreview], output: Path) -> str:
    free = disk_usage(next(p for p in (output, *output.parents) if p.exists())).free
    size = sum(preview.disk_bytes for preview in previews)
    return f"Disk: about {format_bytes(size)} in {output}, with {format_bytes(free)} free"


def outcome_line(done: PivOutcome) -> str:
    unreadable = f" ({len(done.unreadable)} unreadable)" if done.unreadable else ""
    speed = "finished already"
    if done.processed:
        speed = f"{done.processed / done.seconds:.1f} pairs/s on {done.backend}"
    return f"{done.pairs} pairs{unreadable}, {100 * done.valid_share:.1f} % valid, {speed}"
