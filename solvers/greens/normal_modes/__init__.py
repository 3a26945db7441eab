"""The free oscillations of a spherical Earth."""
