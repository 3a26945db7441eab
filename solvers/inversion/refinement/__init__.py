"""Refining a local or near-regional solution to recover the source's history."""
