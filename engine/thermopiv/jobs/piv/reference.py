"""The stored result of a run at rest, held against this run's grid."""

from pathlib import Path

import numpy as np

from thermopiv.errors import InputError
from thermopiv.results import FORMAT_VERSION, read_attributes
from thermopiv.results.opening import open_result
from thermopiv.velocimetry.correlator import Correlator

_CURE = "Process the reference with this run's windows, overlap, roi, scale and axes."


def read_reference(path: Path, layout: Correlator) -> np.ndarray:
    """The mean u and v as (component, y, x), if they fit this run's vectors."""
    attrs = read_attributes(path) or {}
    if attrs.get("thermopiv_kind") != "piv" or attrs.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"The reference {path} is not a PIV result that this thermopiv can read. "
            "Give the output of `thermopiv piv` for the rig at rest."
        )
    if not attrs.get("complete"):
        raise InputError(f"The reference {path} is unfinished. Run its command again first.")
    if attrs["settings"].get("reference"):
        raise InputError(
            f"The reference {path} has had a reference subtracted itself. Give one that has not."
        )
    with open_result(path) as data:
        x, y, u, v = (data[name].values for name in ("x", "y", "mean_u", "mean_v"))

    settings = attrs["settings"]
    unit = ("m" if settings["scale"] else "px") + ("/s" if settings["dt"] else "")
    if unit != (wanted := layout.variables["u"][1]["units"]):
        raise InputError(
            f"The reference {path} is in {unit}, and this run in {wanted}. "
            "Give both runs dt and scale."
        )
    for name, theirs, ours in (
        ("image size (rows, columns)", attrs["image_shape"], list(layout.shape)),
        ("y direction", attrs["y_direction"], layout.axes["y_direction"]),
        ("origin", attrs["origin_pixel"], layout.axes["origin_pixel"]),
        ("grid", f"{len(x)} x {len(y)}", f"{len(layout.x)} x {len(layout.y)}"),
    ):
        if theirs != ours:
            raise InputError(
                f"The {name} of the reference {path} is {theirs}, and this run's is {ours}. {_CURE}"
            )
    if not np.allclose(np.r_[x, y], np.r_[layout.x, layout.y], rtol=1e-9, atol=0):
        raise InputError(f"The reference {path} has its vectors at other x and y. {_CURE}")
    if np.isnan(u).all():
        raise InputError(f"The reference {path} holds no valid vector. Check its images and mask.")
    return np.stack([u, v])
