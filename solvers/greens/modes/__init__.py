"""Love and Rayleigh modes of a layered half-space."""
