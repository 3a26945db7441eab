"""Triggers: what catalogs and files say about events."""
