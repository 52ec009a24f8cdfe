"""The settings of the heated-foil balance."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar

from thermopiv.errors import SettingError
from thermopiv.fluids import ATMOSPHERE
from thermopiv.settings.forms import (
    NOT_NEGATIVE,
    POSITIVE,
    SHARE,
    Choice,
    Form,
    Interval,
    Kelvin,
    Number,
    PixelSize,
    Range,
    Schema,
    Several,
    Switch,
    Whole,
    refusal,
)
from thermopiv.settings.model import Settings
from thermopiv.settings.source import Source

COLDEST = 180.0  # K; anything lower is taken for degrees Celsius
NARROWEST = 1.0  # px; a quartic fit needs this much
UNCERTAIN = (
    *("temperature", "fluid_temperature", "ambient_temperature", "heat_flux", "emissivity"),
    *("conductance", "pixel_size", "back_loss", "heat_capacity", "layer_resistance"),
    *("mass_flow", "length", "fluid_conductivity", "reynolds", "velocity"),
)
_KELVIN = Kelvin("a temperature in kelvin", COLDEST)
_COOLPROP = "In place of CoolProp's."
_DATA = "from the data"
_SPEED = Range("a speed above zero; the flow's sense is a setting of its own", 0, ends="()")


class PixelSizes(PixelSize):
    """One number for square pixels, and else the sizes along x and along y."""

    def schema(self) -> Schema:
        return super().schema() | {"type": [*self.types, "array"]}

    def parse(self, value: Any, name: str, source: Source) -> Any:
        if isinstance(value, str):  # a lone comma between digits is a decimal mark
            is_pair = "," in value and not re.fullmatch(r"\s*\d+,\d[^,]*", value)
        else:
            is_pair = isinstance(value, Iterable)
        if not is_pair:
            return super().parse(value, name, source)
        along_x, along_y = Several(each=PixelSize()).parse(value, name, source)
        return along_x if along_x == along_y else (along_x, along_y)


def spacing(pixel_size: Any) -> tuple[float, float]:
    """Along x and along y."""
    along_x, along_y = pixel_size if isinstance(pixel_size, Iterable) else (pixel_size,) * 2
    return along_x, along_y


def conduction_factors(conductance: Iterable[float], pixel_size: Any) -> tuple[float, float]:
    """W/m² for each K/px² of curvature, along x and along y."""
    along_x, along_y = (
        k / size**2 for k, size in zip(conductance, spacing(pixel_size), strict=True)
    )
    return along_x, along_y


class _AlongBothAxes(Several):
    def parse(self, value: Any, name: str, source: Source) -> tuple[float, float]:
        if isinstance(value, str) and re.match(r"\s*\d+,\d", value):
            raise SettingError(
                f"{source.label(name)} is {value!r}. The decimal mark must be a point; write two "
                'values like "0.6 W/K, 0.2 W/K".'
            )
        numbers = super().parse(value, name, source)
        return numbers[0], numbers[-1]


class Uncertainties(Form):
    """By the inputs' names. Each is in its input's unit, or else a share of it, as text with %."""

    def parse(self, value: Any, name: str, source: Source) -> dict[str, Any]:
        if source.flags:
            typed, value = value, dict(entry.split("=", 1) for entry in value if "=" in entry)
            if len(value) < len(typed):
                raise SettingError("Give each --uncertainty once, and like this: heat_flux=2%.")
        if not isinstance(value, Mapping):
            raise refusal(value, name, source, "a table such as {'emissivity': 0.02}")
        return dict(self._entry(str(key), size) for key, size in value.items())

    def _entry(self, key: str, size: Any) -> tuple[str, Any]:
        name = key.strip().replace("-", "_")
        name = "pixel_size" if name in PixelSize.names else name
        if name not in UNCERTAIN:
            raise SettingError(f"{key!r} takes no uncertainty. These do: {', '.join(UNCERTAIN)}.")
        label, form = f"The uncertainty of {name}", HeatSettings.forms().get(name)
        if name.endswith("temperature"):
            return name, Number("", "K", NOT_NEGATIVE, difference=True).parse(size, label, Source())
        if isinstance(size, str) and size.strip().endswith("%"):
            percent = Number(within=NOT_NEGATIVE).parse(size.strip()[:-1], label, Source())
            return name, f"{percent!r} %"
        number = form.each if isinstance(form, Several) else form
        assert isinstance(number, Number)
        NOT_NEGATIVE.check(size := number.number(size, label, Source()), label)
        return name, size

    def schema(self) -> Schema:
        sizes = {name: {"type": ["number", "string"]} for name in (*UNCERTAIN, "scale")}
        return {"type": "object", "properties": sizes, "additionalProperties": False}


class HeatSettings(Settings):
    """`heat_flux`, `fluid_temperature` and `emissivity` are None where `HeatMaps` holds them."""

    uses_of_velocity: ClassVar[tuple[str, ...]] = ("stanton",)

    pixel_size: Annotated[Any, PixelSizes('On the wall: "0.8 mm/px", or along x, along y.')]
    heat_flux: Annotated[
        float | None, Number('From the heater: "650 W/m2".', "W/m2", NOT_NEGATIVE)
    ] = None
    fluid_temperature: Annotated[
        float | None, Number('Like "22.4 degC". With a mass flow, at the inlet.', "K", _KELVIN)
    ] = None
    ambient_temperature: Annotated[
        float, Number("Of the surroundings that take the losses.", "K", _KELVIN)
    ]
    emissivity: Annotated[float | None, Number("Of the surface, in (0, 1].", "1", SHARE)] = None
    conductance: Annotated[
        tuple[float, float],
        _AlongBothAxes(
            'Conductivity x thickness: "0.6 W/K", or along x, along y.',
            Number("", "W/K", NOT_NEGATIVE),
            (1, 2),
        ),
    ]
    radiating_sides: Annotated[int, Choice("Of the foil.", (0, 1, 2))] = 1
    back_loss: Annotated[
        float, Number('Coefficient of the loss at the back: "2 W/m2K".', "W/(m2 K)", NOT_NEGATIVE)
    ] = 0.0
    layer_resistance: Annotated[
        float, Number('Between the seen face and the wall: "2e-4 m2K/W".', "m2 K/W", NOT_NEGATIVE)
    ] = 0.0
    heat_capacity: Annotated[
        float | None, Number('Makes the balance unsteady: "95 J/m2K".', "J/(m2 K)", POSITIVE)
    ] = None
    frame_interval: Annotated[
        float | None,
        Interval("Time between frames.", unset="the input's own", needs=("heat_capacity",)),
    ] = None
    time_halo: Annotated[
        int | None,
        Whole("Frames on each side that enter dT/dt.", unset=_DATA, needs=("heat_capacity",)),
    ] = None
    filter: Annotated[str, Choice("Of the Laplacian.", ("adaptive", "classic"))] = "adaptive"
    filter_width: Annotated[
        float | None, Number("Of that filter.", "px", Range("1 px or more", NARROWEST), unset=_DATA)
    ] = None
    patterns: Annotated[
        str, Choice("Whose a faint pattern is that fills the image.", ("auto", "camera", "wall"))
    ] = "auto"
    noise: Annotated[
        float | None,
        Number('Of one frame: "40 mK".', "K", NOT_NEGATIVE, difference=True, unset="measured"),
    ] = None
    line_spread: Annotated[
        float | None, Number("The camera's, to restore its MTF.", "px", POSITIVE)
    ] = None
    length: Annotated[float | None, Number('Of the Nusselt number: "60 mm".', "m", POSITIVE)] = None
    reynolds: Annotated[
        float | None,
        Number("Adds Nu/Nu*, with Nu* = 0.023 Re^0.8 Pr^0.4.", "1", POSITIVE, needs=("length",)),
    ] = None
    conductivity_at: Annotated[
        str,
        Choice("For Nu: at the fluid's temperature, or halfway to the wall's.", ("fluid", "film")),
    ] = "fluid"
    stanton: Annotated[bool, Switch("Add St, from the velocity or else from Re.")] = False
    velocity: Annotated[float | None, Number("Of the stream, for St.", "m/s", _SPEED)] = None
    fluid: Annotated[str, Form("As CoolProp names it.", metavar="NAME")] = "air"
    pressure: Annotated[float, Number("Of the fluid.", "Pa", POSITIVE)] = ATMOSPHERE
    fluid_conductivity: Annotated[float | None, Number(_COOLPROP, "W/(m K)", POSITIVE)] = None
    fluid_density: Annotated[
        float | None, Number(_COOLPROP, "kg/m3", POSITIVE, needs=("stanton",))
    ] = None
    prandtl: Annotated[float | None, Number(_COOLPROP, "1", POSITIVE)] = None
    specific_heat: Annotated[float | None, Number(_COOLPROP, "J/(kg K)", POSITIVE)] = None
    mass_flow: Annotated[
        float | None,
        Number(
            'Lets the bulk temperature rise along a duct: "12 g/s".',
            "kg/s",
            POSITIVE,
            needs=("heated_perimeter",),
        ),
    ] = None
    heated_perimeter: Annotated[
        float | None, Number("Of that duct.", "m", POSITIVE, needs=("mass_flow",))
    ] = None
    flow_direction: Annotated[str, Choice("Along the result's axes.", ("+x", "-x", "+y", "-y"))] = (
        "+x"
    )
    uncertainties: Annotated[
        dict[str, Any],
        Uncertainties(
            'Standard uncertainties by name: heat_flux=2%, or "temperature=0.3 K".',
            repeated="uncertainty",
            metavar="NAME=VALUE",
        ),
    ] = {}  # noqa: RUF012 (pydantic copies a default)

    @property
    def unsteady(self) -> bool:
        return self.heat_capacity is not None

    @property
    def step_along_flow(self) -> float:
        return spacing(self.pixel_size)["xy".index(self.flow_direction[1])]

    def check(self) -> None:
        super().check()
        label = self.label
        if self.stanton and not (self.velocity or self.reynolds):
            either = f"{label('velocity')} or {label('reynolds')}"
            raise SettingError(f"{label('stanton')} needs {either}. Add one.")
        if self.velocity and not any(map(self.has, self.uses_of_velocity)):
            uses = " or ".join(map(label, self.uses_of_velocity))
            raise SettingError(f"{label('velocity')} needs {uses}. Add it.")
        if self.conductivity_at == "film" and (self.fluid_conductivity or not self.length):
            raise SettingError(
                f"{label('conductivity_at')} is for a Nusselt number with CoolProp's conductivity. "
                f"Give {label('length')}, and no {label('fluid_conductivity')}."
            )
        if self.filter_width is not None and self.filter == "classic":
            width = self.label("filter_width")
            raise SettingError(f"The classic filter has fixed sizes; leave out {width}.")
