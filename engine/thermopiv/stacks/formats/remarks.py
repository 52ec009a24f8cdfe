"""What a file says of its picture that is not applied. Each phrase follows the file's name."""

import math
import struct
from contextlib import suppress

_SQUARE = 0.005  # half of PIV's own error; more than the rounding of a stored density
# By the codes of TIFF and EXIF.
_ORIENTATIONS = {
    2: "mirrored left to right",
    3: "turned by 180 degrees",
    4: "mirrored top to bottom",
    5: "with rows and columns swapped",
    6: "turned by 90 degrees clockwise",
    7: "with rows and columns swapped, and turned by 180 degrees",
    8: "turned by 90 degrees anticlockwise",
}
ORIENTATION_TAG = 274


def shown(how: str) -> tuple[str, ...]:
    return (
        f"is marked to be shown {how}. That orientation is not applied: x and y are the stored "
        "columns and rows, so directions and masks differ from those in a viewer",
    )


def orientation(code: int) -> tuple[str, ...]:
    return shown(_ORIENTATIONS[code]) if code in _ORIENTATIONS else ()


def exif(data: bytes) -> tuple[str, ...]:
    """From the first directory of an EXIF block, which is laid out as a TIFF's."""
    data = data.removeprefix(b"Exif\0\0")
    order = "<" if data.startswith(b"II") else ">"
    with suppress(struct.error):
        (start,) = struct.unpack_from(f"{order}I", data, 4)
        for entry in range(struct.unpack_from(f"{order}H", data, start)[0]):
            code, value = struct.unpack_from(f"{order}H6xH", data, start + 2 + 12 * entry)
            if code == ORIENTATION_TAG:
                return orientation(value)
    return ()


def viewer_settings(sideways: bool, upside_down: bool, degrees: float) -> tuple[str, ...]:
    """Of a high-speed camera's own program."""
    asked = {_ORIENTATIONS[2]: sideways, _ORIENTATIONS[4]: upside_down}
    asked[f"turned by {degrees:g} degrees"] = bool(degrees)
    steps = [step for step, wanted in asked.items() if wanted]
    return shown(" and ".join(steps)) if steps else ()


def pixel_shape(width: float, height: float) -> tuple[str, ...]:
    """Of one pixel, in any unit. Zero stands for unknown."""
    if not (0 < width < math.inf and 0 < height < math.inf) or abs(width / height - 1) < _SQUARE:
        return ()
    return (
        f"says that its pixels are not square, but {width / height:.4g} times as wide as high. "
        "They are not resampled, so a single scale is right in one direction only",
    )
