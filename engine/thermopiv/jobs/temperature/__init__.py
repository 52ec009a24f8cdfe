"""From an infrared recording to temperatures in kelvin."""
