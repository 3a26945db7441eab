"""Moment tensors, fault planes and source time functions."""
