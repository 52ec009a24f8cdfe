"""A PIV job's frames as pairs, and the settings that depend on what the files say."""

import math
from typing import Any

from thermopiv.errors import InputError, SettingError, warn
from thermopiv.jobs.piv.settings import Rig, Settings
from thermopiv.settings import units
from thermopiv.settings.forms import POSITIVE
from thermopiv.stacks import Pairs, UnreadableFrame, open_pairs
from thermopiv.stacks.masks import mask_files
from thermopiv.stacks.pooling import warn_if_pooled

_FROM_THE_ORIFICE = ("mass_flow", "bulk_velocity", "reynolds", "rotation_number")


def checked_pairs(job: Settings) -> Pairs:
    pairs = open_pairs(
        job.inputs,
        job.pairing,
        gap=job.gap,
        pair_by=job.pair_by,
        skip_incomplete=job.skip_incomplete,
        masks=mask_files(job.mask) if job.mask else (),
        reference=job.reference_frame,
    )
    _require_a_readable_pair(pairs)
    warn_if_pooled([pairs.stack.names[b].removesuffix(" (bottom)") for b in pairs.indices[:, 1]])
    if job.pairing != "consecutive" and job.source.spelt["dt"] == "frame_rate":
        warn(
            f"{job.label('dt')} puts a pair's two exposures {job.dt:.6g} s apart. If they come "
            "from a double pulse, give its separation as dt instead."
        )
    return pairs


def in_result_units(job: Settings, pairs: Pairs) -> tuple[Settings, dict[str, Any]]:
    """With the files' dt unless one was given, and Ub and D as numbers. Then the rig's figures."""
    dt, length = job.dt or pairs.interval, "m" if job.scale else "px"
    speed, found, rig = f"{length}/s" if dt else length, {}, {}
    with job.source.blamed():
        for name, unit, si in (("diameter", length, "m"), ("bulk_velocity", speed, "m/s")):
            if (typed := getattr(job, name)) is not None:
                found[name] = units.in_result_unit(typed, unit, si, job.label(name))
                POSITIVE.check(found[name], job.label(name))
        if job.rig and not dt:
            raise SettingError("[rig] gives Ub in m/s, so the result must be in m/s too. Give dt.")
    if job.rig:
        rig = _flow(job.rig, found["diameter"])
        found["bulk_velocity"] = rig["bulk_velocity"]
    return job.replace(dt=dt, **found), rig


def _flow(rig: Rig, diameter: float) -> dict[str, Any]:
    from thermopiv.exchangers import orifice  # an extra

    plate = rig.model_dump(exclude={"rpm"})
    with rig.source.blamed():
        flow = orifice(**plate, diameter=diameter, angular_velocity=rig.rpm * math.pi / 30)
    # Rounded, so that a run can continue on a machine whose last digits differ.
    return dict(rig) | {name: float(f"{float(flow[name]):.7g}") for name in _FROM_THE_ORIFICE}


def _require_a_readable_pair(pairs: Pairs) -> None:
    first = None
    for index in range(len(pairs)):
        try:
            pairs.read(index, index + 1)
            return
        except UnreadableFrame as error:
            first = first or error
    raise InputError(f"No pair can be read. {first}")
