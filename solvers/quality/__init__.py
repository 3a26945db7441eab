"""Uncertainty and grade."""
