"""Temperatures that are more likely a slip of the unit than true."""

ZERO_CELSIUS = 273.15
_ROOMS = (263.0, 323.0)  # K: of a laboratory's air and water


def is_room_in_celsius(kelvin: float) -> bool:
    """Whether this is what a room's kelvin become when they are typed with "degC"."""
    return _ROOMS[0] <= kelvin - ZERO_CELSIUS <= _ROOMS[1]


def slip_doubt(name: str, kelvin: float, against: str) -> str:
    """`against` says what makes it unlikely."""
    celsius = kelvin - ZERO_CELSIUS
    cure = f'If that number is in kelvin, write "{celsius:.5g} K".'
    return f"{name} is {celsius:.5g} °C, {against}. " + (
        cure if is_room_in_celsius(kelvin) else "Check it, and its unit."
    )
