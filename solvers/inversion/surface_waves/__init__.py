"""The measurement of fundamental Love and Rayleigh modes."""
