"""Infrared thermography: from counts to temperature, and on to heat transfer."""
