"""The bulk velocity and the diameter, from what the user typed to the units of the result."""

import re

from thermopiv import units
from thermopiv.errors import SettingError

_IN_PIXELS = re.compile(r"(.*\d\.?)\s*(?:px|pix|pixels?)\s*(?:/\s*(.+))?")


def bulk_velocity(value: str | float, dt: float | None, scale: float | None, name: str) -> float:
    """In the units of u. A bare number is m/s, so it suits only a result in m/s."""
    return _convert(value, ("m" if scale else "px") + ("/s" if dt else ""), "m/s", name)


def diameter(value: str | float, scale: float | None, name: str) -> float:
    """In the units of x. A bare number is metres."""
    return _convert(value, "m" if scale else "px", "m", name)


def _convert(value: str | float, wanted: str, si: str, name: str) -> float:
    text = str(value).strip()
    pixels = _IN_PIXELS.fullmatch(text)
    if wanted == si and not pixels:
        return units.to_si(value, si, name)
    if pixels and wanted == ("px/s" if pixels[2] else "px"):
        # Pixels stand in for metres while the rest of the unit is converted.
        text = f"{pixels[1]} m" + (f"/{pixels[2]}" if pixels[2] else "")
    elif not (wanted == "m" and text[-1:].isalpha() and not pixels):
        text = ""
    try:
        return units.to_si(text, wanted.replace("px", "m"), name)
    except SettingError:
        lacking = "dt and scale" if si == "m/s" else "scale"
        other = "" if wanted == si else f", or give {lacking} for a result in {si}"
        raise SettingError(
            f"{name} is {value!r}, but the result is in {wanted}. "
            f'Write it like "5 {wanted}"{other}.'
        ) from None
