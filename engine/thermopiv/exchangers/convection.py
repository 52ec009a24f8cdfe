"""Nusselt numbers of flow in a passage, each with remarks if it is out of its range."""

import math

import fluids
import ht

from thermopiv.errors import SettingError
from thermopiv.exchangers.checks import outside, positive

CORRELATIONS = ("auto", "gnielinski", "dittus_boelter", "boehm")
H_UNIT = "W/(m2 K)"
_LAMINAR, _TURBULENT = 2300.0, 1e4


def check_h(h: float | str, uncertainty: float) -> None:
    if not isinstance(h, str):
        positive(h=h)
    elif h not in CORRELATIONS:
        raise SettingError(f"h is {h!r}; give a number or one of {', '.join(CORRELATIONS)}.")
    positive(or_zero=True, h_uncertainty=uncertainty)


def straight(
    law: str, re: float, pr: float, heated: bool, laminar: float
) -> tuple[float, list[str]]:
    """`laminar` is the passage's Nusselt number in developed laminar flow."""
    if law == "dittus_boelter":
        remarks = outside(law, "Re", re, 1e4, math.inf) + outside(law, "Pr", pr, 0.6, 160)
        return ht.turbulent_Dittus_Boelter(re, pr, heating=heated), remarks
    if law == "boehm":
        return 0.0033 * re * pr**0.37, outside(law, "Re", re, 3000, 30000)
    if law == "gnielinski":
        turbulent, remarks = _gnielinski(re, pr)
        return max(turbulent, laminar), remarks  # the formula is negative below Re = 1000
    if re <= _LAMINAR:
        return laminar, []
    # A straight line across the transition, so that h has no jump.
    turbulent, remarks = _gnielinski(max(re, _TURBULENT), pr)
    share = min((re - _LAMINAR) / (_TURBULENT - _LAMINAR), 1.0)
    return laminar + share * (turbulent - laminar), remarks


def coiled(re: float, pr: float, bore: float, coil_diameter: float) -> tuple[float, list[str]]:
    """Schmidt's law for turbulent flow in a helix."""
    critical = round(fluids.helical_Re_crit(bore, coil_diameter))
    nusselt = ht.helical_turbulent_Nu_Schmidt(re, pr, bore, coil_diameter)
    return nusselt, outside("Schmidt's law for coils", "Re", re, critical, 1.5e5)


def _gnielinski(re: float, pr: float) -> tuple[float, list[str]]:
    law = "gnielinski"
    remarks = outside(law, "Re", re, _LAMINAR, 5e6) + outside(law, "Pr", pr, 0.5, 2000)
    if re <= 1000:
        return 0.0, remarks
    return ht.turbulent_Gnielinski(re, pr, fluids.friction.Clamond(re, 0.0)), remarks
