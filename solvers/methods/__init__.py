"""The inversion methods, behind one protocol."""
