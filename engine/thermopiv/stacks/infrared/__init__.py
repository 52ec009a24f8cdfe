"""Infrared recordings: frames with their times, and what the camera knew of the scene."""
