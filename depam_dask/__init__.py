"""Calibrated soundscape cubes from long hydrophone recordings."""
