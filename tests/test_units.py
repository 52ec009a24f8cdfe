import pytest

from thermopiv.errors import SettingError
from thermopiv.settings.units import pixel_size, to_si


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("350 us", "s", 350e-6),
        ("350us", "s", 350e-6),
        ("350 \N{MICRO SIGN}s", "s", 350e-6),
        ("350 \N{GREEK SMALL LETTER MU}s", "s", 350e-6),
        ("0.35 ms", "s", 350e-6),
        (" 3.5e-4 ", "s", 350e-6),
        (2, "s", 2.0),
        ("60 mm", "m", 0.06),
        ("22.4 degC", "K", 295.55),
        ("-40 °C", "K", 233.15),
        ("32 degF", "K", 273.15),
        ("1.2 kW/m^2", "W/m^2", 1200.0),
    ],
)
def test_quantities_become_si(text, unit, expected):
    assert to_si(text, unit, "it") == expected


@pytest.mark.parametrize(
    "text", ["0.05 mm", "0.05 mm/px", "50 um / pixel", "20 px/mm", "200 pixels per cm", "5e-5"]
)
def test_every_spelling_of_a_scale_is_the_same_number(text):
    assert pixel_size(text, "--scale") == 5e-5


@pytest.mark.parametrize(
    "text", ["", "fast", "nan", "1e999", "3 mm", "3 blinks", "1,350 ms", "1/15 s", "3 (s", "2 s +"]
)
def test_a_bad_time_names_the_setting_and_shows_an_example(text):
    with pytest.raises(SettingError, match=r"--dt is .*350 us"):
        to_si(text, "s", "--dt")


@pytest.mark.parametrize("text", ["20 px", "0 px/mm", "-1 mm", "3 s/px", "2 px/px", "1 mm*px"])
def test_a_bad_scale_is_refused(text):
    with pytest.raises(SettingError, match="--scale"):
        pixel_size(text, "--scale")


def test_a_lone_c_is_celsius_only_for_a_temperature():
    assert to_si("22.4 C", "K", "it") == 295.55
    with pytest.raises(SettingError, match="does not convert to s"):
        to_si("22.4 C", "s", "it")
