"""The settings of the interferometry. Their ranges catch a length typed in mm or nm."""

from typing import Annotated

from thermopiv.errors import SettingError
from thermopiv.fluids import ATMOSPHERE
from thermopiv.settings.forms import Choice, Kelvin, Number, PixelSize, Range, Switch
from thermopiv.settings.model import Settings

WALLS = ("left", "right", "top", "bottom", "auto")
FACING_EMISSIVITY = 0.95  # of a painted wall
AIR = Kelvin("it in kelvin, from 200 to 2000", 200, 2000)


def _plausible(unit: str, low: float, high: float) -> Range:
    return Range(f"it in {unit}, from {low:g} to {high:g}", low, high)


class FringeSettings(Settings):
    pixel_size: Annotated[
        float,
        PixelSize('In the air: "0.04 mm/px" or "25 px/mm".', "m/px", _plausible("m", 1e-7, 5e-3)),
    ]
    path_length: Annotated[
        float, Number('Of the light along the wall: "220 mm".', "m", _plausible("m", 1e-3, 10))
    ]
    wavelength: Annotated[
        float, Number('Of the laser: "632.8 nm".', "m", _plausible("m", 1e-7, 2e-5))
    ]
    reference_temperature: Annotated[
        float, Number('Of the air at the reference exposure: "22.4 degC".', "K", AIR)
    ]
    wall_temperature: Annotated[float, Number("As measured. It numbers the fringes.", "K", AIR)]
    fluid_temperature: Annotated[float, Number("Of the air that arrives now.", "K", AIR)]
    wall: Annotated[str, Choice("Its side in the image.", WALLS)] = "auto"
    pressure: Annotated[float, Number("Of the air.", "Pa", _plausible("Pa", 2e3, 1e7))] = ATMOSPHERE
    ray_bending: Annotated[
        bool, Switch("Correct for refraction, with the focus on the mid-plane.", negatable=True)
    ] = True
    fluid_conductivity: Annotated[
        float | None, Number("In place of CoolProp's.", "W/(m K)", _plausible("W/(m K)", 1e-3, 1))
    ] = None
    length: Annotated[
        float | None,
        Number(
            "Of the Nusselt number.",
            "m",
            _plausible("m", 1e-5, 100),
            unset="the gap, or else the wall in view",
        ),
    ] = None
    smoothing: Annotated[
        float | None,
        Number("Along the wall.", "px", _plausible("px", 0.5, 200), unset="from the data"),
    ] = None

    def check(self) -> None:
        super().check()
        if self.wall_temperature == self.fluid_temperature:
            raise SettingError(
                f"{self.label('wall_temperature')} equals {self.label('fluid_temperature')}, so h "
                "has no value; check both."
            )
