"""The settings for what lies between a surface and the camera."""

from typing import Annotated, Any

from thermopiv.settings.forms import NOT_NEGATIVE, SHARE, Kelvin, Number, Range
from thermopiv.settings.model import Settings

ROOM = 293.15
# No thermal camera sees 150 K, and a laboratory's °C are mostly below it.
SEEN = Kelvin("a temperature on earth", 150, 1e4)
# What holds where neither a setting, a logged table nor the file has a value.
FALLBACKS = {"emissivity": 1.0, "distance": 0.0, "humidity": 0.5}
FALLBACKS |= dict.fromkeys(("reflected_temperature", "air_temperature", "window_temperature"), ROOM)
FALLBACKS |= dict.fromkeys(("air_transmission", "window_transmission"), 1.0)
_HUMID = Range('a share from 0 to 1, or write it like "45 %"', 0, 1)


class ConditionSettings(Settings):
    emissivity: Annotated[float | None, Number("Of the surface, in (0, 1].", "1", SHARE)] = None
    reflected_temperature: Annotated[
        float | None, Number('Of the surroundings: "22 degC".', "K", SEEN)
    ] = None
    distance: Annotated[
        float | None, Number('From the camera to the surface: "0.6 m".', "m", NOT_NEGATIVE)
    ] = None
    air_temperature: Annotated[float | None, Number("Of the air between them.", "K", SEEN)] = None
    humidity: Annotated[float | None, Number('Relative: 0.45 or "45 %".', "1", _HUMID)] = None
    air_transmission: Annotated[
        float | None, Number("In place of distance and humidity.", "1", SHARE)
    ] = None
    window_transmission: Annotated[
        float | None, Number("Of a window before the camera.", "1", SHARE)
    ] = None
    window_temperature: Annotated[float | None, Number("Of that window.", "K", SEEN)] = None


CONDITIONS = {
    name: form for name, form in ConditionSettings.forms().items() if isinstance(form, Number)
}


def check_condition(name: str, values: Any, label: str) -> None:
    """Holds an array to the setting's range. `label` tells the user where it comes from."""
    for end in (values.min(), values.max()) if values.size else ():
        CONDITIONS[name].within.check(float(end), label)
