"""Air, as a perfect gas, through a diffuser, a heated core and a nozzle.

Stations: 0 free stream, 1 core face, 2 core exit, 3 nozzle exit.
"""

import math
from dataclasses import dataclass

import fluids
from scipy.optimize import brentq

from thermopiv.errors import SettingError
from thermopiv.exchangers import radiator_core
from thermopiv.exchangers.radiator_core import Core
from thermopiv.exchangers.sheet import Figures
from thermopiv.fluids import FluidProperties

GAMMA, GAS_CONSTANT = 1.4, 287.05
CP = GAMMA * GAS_CONSTANT / (GAMMA - 1)
_POWER = GAMMA / (GAMMA - 1)


class BlockedError(SettingError):
    """The air cannot pass at this area ratio, though it may at another."""


@dataclass(frozen=True)
class Duct:
    speed: float
    temperature: float
    pressure: float
    air_flow: float
    heat: float
    ua: float
    core: Core
    air: FluidProperties  # at its mean temperature in the core
    diffuser_length: float | None
    diffuser_loss: float | None

    def solve(self, ratio: float, factor: float = 1.0) -> tuple[Figures, list[str]]:
        """At this ratio of core face to inlet, with h multiplied by `factor`."""
        v0, t0, p0, mass = self.speed, self.temperature, self.pressure, self.air_flow
        density = p0 / (GAS_CONSTANT * t0)
        cold = t0 + v0**2 / (2 * CP)  # total temperatures, before and after the core
        hot = cold + self.heat / (mass * CP)
        total0 = p0 * (cold / t0) ** _POWER
        inlet = mass / (density * v0)
        face = ratio * inlet

        diffuser = self._diffuser(inlet, ratio, density) * density * v0**2 / 2
        v1, t1, p1 = _subsonic(mass / face, cold, total0 - diffuser)
        flux = mass / (face * self.core.free_flow_share)
        figures, remarks = radiator_core.transfer(self.core, flux, self.air, factor)
        surface = self.ua / figures["u"]
        depth = surface / (self.core.area_density * face)
        v2, t2, p2 = self._through_core(flux, depth, hot, p1, t1)

        total2 = p2 * (hot / t2) ** _POWER
        if total2 <= p0:
            raise BlockedError(
                f"at area_ratio {ratio:g} the diffuser and core lose {total0 - total2:.0f} Pa, and "
                f"the flight gives only {total0 - p0:.0f} Pa, so this air cannot pass. Try another "
                "area_ratio, a longer diffuser, or more air that leaves cooler."
            )
        t3 = hot * (p0 / total2) ** (1 / _POWER)
        v3 = math.sqrt(2 * CP * (hot - t3))
        figures |= {
            "area_ratio": ratio,
            "inlet_area": inlet,
            "face_area": face,
            "depth": depth,
            "surface": surface,
            "nozzle_area": mass * GAS_CONSTANT * t3 / (p0 * v3),
            "total_pressure": total0,
            "diffuser_pressure_loss": diffuser,
            "core_pressure_loss": p1 - p2,
            "thrust": mass * (v3 - v0),
            "lossless_thrust": mass * v0 * (math.sqrt(hot / cold) - 1),
        }
        stations = {"face": (v1, t1, p1), "exit": (v2, t2, p2), "nozzle": (v3, t3, p0)}
        for name, (v, t, p) in stations.items():
            figures |= {f"{name}_velocity": v, f"{name}_temperature": t, f"{name}_pressure": p}
        return figures, remarks

    def _diffuser(self, inlet: float, ratio: float, density: float) -> float:
        """The loss coefficient of the cone with the same areas and length."""
        if self.diffuser_loss is not None:
            return self.diffuser_loss
        narrow = math.sqrt(4 * inlet / math.pi)
        re = density * self.speed * narrow / self.air.viscosity
        wide = narrow * math.sqrt(ratio)
        return fluids.diffuser_conical(narrow, wide, l=self.diffuser_length, Re=re)

    def _through_core(
        self, flux: float, depth: float, total: float, p1: float, t1: float
    ) -> tuple[float, float, float]:
        """The loss depends on the density at the exit, and that on the loss."""
        p2, share = p1, self.core.free_flow_share
        for _ in range(500):
            per_kelvin = flux * share * GAS_CONSTANT / p2  # velocity over temperature
            t2 = 2 * total / (1 + math.sqrt(1 + 2 * per_kelvin**2 * total / CP))
            densities = p1 / (GAS_CONSTANT * t1), p2 / (GAS_CONSTANT * t2)
            before, p2 = p2, p1 - radiator_core.pressure_loss(self.core, flux, depth, *densities)
            if p2 <= 0 or per_kelvin * t2 / share >= sound_speed(t2):
                break
            if abs(p2 - before) < 1e-14 * p1:
                return per_kelvin * t2, t2, p2
        raise BlockedError("the core's passages are choked. Give a larger area_ratio.")


def sound_speed(temperature: float) -> float:
    return math.sqrt(GAMMA * GAS_CONSTANT * temperature)


def _subsonic(flux: float, temperature: float, pressure: float) -> tuple[float, float, float]:
    """Velocity, temperature and pressure at this mass flux, from the total state."""

    def state(v: float) -> tuple[float, float, float]:
        t = temperature - v**2 / (2 * CP)
        return v, t, pressure * (t / temperature) ** _POWER

    def excess(v: float) -> float:
        _, t, p = state(v)
        return p / (GAS_CONSTANT * t) * v - flux

    sonic = sound_speed(fluids.T_critical_flow(temperature, GAMMA))
    if excess(sonic) <= 0:
        raise BlockedError("the diffuser is choked. Give a larger area_ratio.")
    return state(brentq(excess, 0, sonic))
