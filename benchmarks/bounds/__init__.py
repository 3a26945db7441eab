"""Fits the error model to trials of real and synthetic earthquakes, and cross-validates it."""
