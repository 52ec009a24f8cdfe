"""Natural convection of air in a vertical channel with one heated wall. SI, with kelvin."""

from dataclasses import dataclass

from thermopiv import fluids

GRAVITY = 9.80665  # m/s^2


@dataclass(frozen=True)
class Channel:
    """Both dimensionless groups, and Nu, are on the gap."""

    gap: float
    conductivity: float  # of air at the film temperature
    rayleigh: float
    elenbaas: float

    @property
    def nusselt(self) -> float:
        return bar_cohen_rohsenow(self.elenbaas)

    @property
    def h(self) -> float:
        return self.nusselt * self.conductivity / self.gap

    def nusselt_of(self, h: float) -> float:
        return h * self.gap / self.conductivity


def channel(
    gap: float,
    height: float,
    wall_temperature: float,
    fluid_temperature: float,
    pressure: float = fluids.ATMOSPHERE,
) -> Channel:
    """A cooled wall drives the same flow downward, so only the difference's size counts."""
    film = (wall_temperature + fluid_temperature) / 2
    air = fluids.properties("air", film, pressure)
    buoyancy = GRAVITY * abs(wall_temperature - fluid_temperature) / film  # an ideal gas
    rayleigh = buoyancy * gap**3 / (air.kinematic_viscosity * air.diffusivity)
    return Channel(gap, air.conductivity, rayleigh, rayleigh * gap / height)


def bar_cohen_rohsenow(elenbaas: float) -> float:
    """Mean Nu on the gap, for one isothermal and one adiabatic wall.

    It joins the fully developed limit, El / 12, to the lone plate's, 0.59 El^(1/4).
    """
    return float((144 / elenbaas**2 + 2.873 / elenbaas**0.5) ** -0.5) if elenbaas else 0.0
