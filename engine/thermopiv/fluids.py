"""Properties of fluids, from CoolProp."""

from dataclasses import dataclass

from thermopiv.errors import SettingError, ThermopivError

ATMOSPHERE = 101325.0  # Pa


@dataclass(frozen=True)
class FluidProperties:
    density: float  # kg/m^3
    viscosity: float  # dynamic, Pa s
    conductivity: float  # W/(m K)
    specific_heat: float  # at constant pressure, J/(kg K)

    @property
    def kinematic_viscosity(self) -> float:
        return self.viscosity / self.density

    @property
    def diffusivity(self) -> float:
        return self.conductivity / (self.density * self.specific_heat)

    @property
    def prandtl(self) -> float:
        return self.viscosity * self.specific_heat / self.conductivity


def properties(fluid: str, temperature: float, pressure: float = ATMOSPHERE) -> FluidProperties:
    """Of a fluid that CoolProp knows ("air", "water", "INCOMP::MEG-30%"), in kelvin and pascal."""
    try:
        from CoolProp.CoolProp import PropsSI  # takes seconds
    except ImportError:
        raise ThermopivError(
            "Fluid properties need CoolProp; install it with `pip install CoolProp`."
        ) from None
    try:
        PropsSI("Tmin", fluid)
    except (ValueError, TypeError):
        raise SettingError(
            f"fluid is {fluid!r}, which CoolProp does not know; give a name such as air, water, "
            "nitrogen or INCOMP::MEG-30%."
        ) from None
    state = ("T", float(temperature), "P", float(pressure), fluid)
    try:
        return FluidProperties(*(PropsSI(output, *state) for output in "DVLC"))
    except ValueError as error:
        cause = str(error).split(" : PropsSI")[0]
        raise SettingError(
            f"CoolProp has no properties of {fluid} at {temperature:g} K and {pressure:g} Pa "
            f"({cause}); check that these are kelvin and pascal."
        ) from None
