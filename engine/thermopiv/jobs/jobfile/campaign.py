"""kind = "campaign": planes of PIV, each a [[plane]] table over the file's shared keys."""

from dataclasses import dataclass
from textwrap import indent
from typing import Any

from thermopiv.jobs import scales
from thermopiv.jobs.campaign import Campaign, check_campaign, plane_path, run_campaign
from thermopiv.jobs.jobfile import piv, rig
from thermopiv.jobs.jobfile.table import Table
from thermopiv.jobs.piv import PivJob
from thermopiv.jobs.runner import Executor, Observer
from thermopiv.velocimetry.settings import PivSettings

_OWN = ("inputs", "position")
KEYS = (*(key for key in piv.KEYS if key not in _OWN), "plane", "sections")


@dataclass(frozen=True)
class Planes:
    campaign: Campaign

    def check(self, overwrite: bool) -> str:
        previews = check_campaign(self.campaign, overwrite)
        lines = [
            f"{self.campaign.title(name)}\n{indent(preview.pairing, '  ')}"
            for name, preview in previews.items()
        ]
        lines.append(f"{len(previews)} planes, {sum(p.pairs for p in previews.values())} pairs")
        disk = piv.disk_use(list(previews.values()), self.campaign.output)
        return self._flows() + "\n".join([*lines, disk])

    def run(self, overwrite: bool, executor: Executor, observer: Observer) -> str:
        outcomes = run_campaign(self.campaign, overwrite, executor, observer)
        lines = [f"{name}: {piv.outcome_line(done)}" for name, done in outcomes.items()]
        return self._flows() + "\n".join([*lines, f"Result: {self.campaign.output}"])

    def _flows(self) -> str:
        return "".join(rig.described(job, name) for name, job in self.campaign.planes.items())


def read(table: Table) -> Planes:
    output = table.path("output")
    entries = table.tables("plane", ("name", *piv.PLANE_KEYS))
    if not entries:
        raise table.error("there is no [[plane]] table. Add one for each plane.")
    # So that a fault in a shared key is not laid on a plane.
    table.fill(PivSettings, piv.UNITS, bulk_velocity=None, diameter=None)
    sections = table.table("sections", ("x", "y"))

    planes: dict[str, PivJob] = {}
    for entry in entries:
        position = entry.quantity("position", "m")
        # Not its place in the file, so that planes can be added and reordered later.
        name = entry.get("name", str, f"z{round(position * 1e3, 6) + 0:.10g}mm")
        if not name[:1].isalnum() or not all(c.isalnum() or c in "._+- " for c in name):
            raise entry.error(f"name is {name!r}; it names a folder, so use letters and digits.")
        job = piv.read_plane(rig.plane_over(entry, table), output / plane_path(name))
        for other, earlier in planes.items():
            if earlier.position == position:
                raise entry.error(f"plane {other} has this position too. Give each its own.")
            if other.lower() == name.lower():
                raise entry.error(f"an earlier plane is called {other} too. Give each its own.")
            if (earlier.inputs, earlier.settings.roi) == (job.inputs, job.settings.roi):
                raise entry.error(f"plane {other} has these inputs too. Give each its own.")
        planes[name] = job

    ascending = dict(sorted(planes.items(), key=lambda item: item[1].position or 0))
    scale = next(iter(ascending.values())).settings.scale
    cuts = {axis: _cuts(sections, axis, scale) for axis in "xy" if axis in sections}
    with table.blamed():
        return Planes(Campaign(output, ascending, {axis: at for axis, at in cuts.items() if at}))


def _cuts(sections: Table, axis: str, scale: float | None) -> list[float]:
    def lengths(given: Any) -> list[float]:
        values = given if isinstance(given, list) else [given]
        return sorted({scales.diameter(value, scale, axis) for value in values})

    return sections.parsed(axis, lengths)
