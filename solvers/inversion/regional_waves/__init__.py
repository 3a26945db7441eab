"""Regional records and their synthetics in a layered Earth, on one time axis."""
