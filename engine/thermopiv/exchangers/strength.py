"""A thick tube with open ends under pressure: Lamé's stresses at the bore, and Soderberg's line."""

import math

from thermopiv.exchangers.sheet import Figures

_ENDURANCE = 0.3  # of the ultimate strength
ROWS = {
    "hoop_stress": ("Hoop stress at the bore", "Pa"),
    "von_mises_stress": ("Von Mises stress", "Pa"),
    "yield_safety": ("Safety against yield", "1"),
    "fatigue_stress": ("Fatigue stress, with the safety factor", "Pa"),
    "bare_fatigue_stress": ("Fatigue stress, with no safety factor", "Pa"),
    "endurance_limit": ("Endurance limit", "Pa"),
    "fatigue_safety": ("Safety for unlimited life", "1"),
}


def stresses(bore: float, diameter: float, inside: float, outside: float) -> Figures:
    hoop = (inside * (bore**2 + diameter**2) - 2 * outside * diameter**2) / (diameter**2 - bore**2)
    radial = -inside
    return {"hoop_stress": hoop, "von_mises_stress": math.sqrt(radial**2 + hoop**2 - radial * hoop)}


def margins(
    stress: float, yield_strength: float, ultimate_strength: float | None, safety_factor: float
) -> Figures:
    """For a pressure that cycles from zero to its peak, so that mean and amplitude are equal."""
    half = stress / 2

    def reversed_stress(safety: float) -> float:
        room = 1 / safety - half / yield_strength
        return half / room if room > 0 else math.inf

    figures = {
        "yield_safety": yield_strength / stress,
        "fatigue_stress": reversed_stress(safety_factor),
        "bare_fatigue_stress": reversed_stress(1),
    }
    if ultimate_strength:
        limit = _ENDURANCE * ultimate_strength
        figures["endurance_limit"] = limit
        figures["fatigue_safety"] = 1 / (half / limit + half / yield_strength)
    return figures


def verdict(figures: Figures, safety_factor: float) -> str:
    if "yield_safety" not in figures:
        return ""
    if figures["yield_safety"] < 1:
        return "The tube yields at its bore."
    wanted = f"the safety factor of {safety_factor:g}"
    meets = "meets" if figures["yield_safety"] >= safety_factor else "falls short of"
    text = f"The tube does not yield, and {meets} {wanted}."
    if "fatigue_safety" not in figures:
        return text
    if figures["fatigue_safety"] < 1:
        return f"{text} Its fatigue life is limited."
    if figures["fatigue_safety"] < safety_factor:
        return f"{text} Its fatigue life is unlimited, but not with that factor."
    return f"{text} Its fatigue life is unlimited with that factor."
