"""From black-body points, and slits, to an infrared camera's calibration."""
