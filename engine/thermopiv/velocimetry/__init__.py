"""Particle image velocimetry, written once against the back-end interface."""
