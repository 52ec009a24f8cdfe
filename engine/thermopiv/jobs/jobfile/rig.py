"""The [rig] table of a PIV job: an orifice's pressure drop and rpm, in place of bulk_velocity."""

import math
from dataclasses import replace

from thermopiv.fluids import ATMOSPHERE
from thermopiv.jobs.jobfile.table import Table
from thermopiv.jobs.piv_inputs import PivJob

_UNITS = {
    "pressure_drop": "Pa",
    "orifice_bore": "m",
    "pipe_bore": "m",
    "duct_area": "m**2",
    "temperature": "K",
}
KEYS = (*_UNITS, "fluid", "pressure", "rpm")
_FOUND = ("mass_flow", "bulk_velocity", "reynolds", "rotation_number")


def plane_over(plane: Table, shared: Table) -> Table:
    """As `Table.over`, but a plane's rig needs only the keys that differ from the shared one's."""
    merged = plane.over(shared)
    if "rig" in merged:
        rig = plane.table("rig", KEYS).over(shared.table("rig", KEYS))
        merged.values = {**merged.values, "rig": dict(rig.values)}
    return merged


def with_rig(job: PivJob, table: Table) -> PivJob:
    from thermopiv.exchangers import orifice  # an extra
    from thermopiv.jobs.jobfile.exchanger import quantities

    rig = table.table("rig", KEYS)
    if "bulk_velocity" in table:
        raise table.error("bulk_velocity and [rig] are both given. Remove one of them.")
    diameter = job.settings.diameter
    if not (diameter and job.settings.scale):
        raise table.error("[rig] needs scale, and the duct's hydraulic diameter as diameter.")
    given = quantities(rig, _UNITS, _UNITS)
    given["pressure"] = rig.quantity("pressure", "Pa", ATMOSPHERE)
    fluid, rpm = rig.get("fluid", str), rig.get("rpm", float, 0.0)
    with rig.blamed():
        flow = orifice(**given, fluid=fluid, diameter=diameter, angular_velocity=rpm * math.pi / 30)
    # Rounded, so that a run can continue on a machine whose last digits differ.
    found = {name: float(f"{float(flow[name]):.7g}") for name in _FOUND}

    def speed(dt: float | None) -> float:
        if not dt:
            raise table.error("[rig] gives Ub in m/s, so the result must be in m/s too. Give dt.")
        return found["bulk_velocity"]

    return replace(
        job.with_bulk_velocity(speed), rig={**given, "fluid": fluid, "rpm": rpm, **found}
    )


def described(job: PivJob, label: str = "Rig") -> str:
    """A line with its ending, or nothing."""
    if not (rig := job.rig):
        return ""
    return (
        f"{label}: Ub = {rig['bulk_velocity']:.4g} m/s, Re = {rig['reynolds']:.0f}, "
        f"Ro = {rig['rotation_number']:.4g}\n"
    )
