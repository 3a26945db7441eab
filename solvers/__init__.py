"""The science: arrays in, results out.

Units are SI unless a name says otherwise. Times are seconds after the catalog origin. Z is up, R
points away from the source and T lies 90 degrees clockwise from R. Spectra follow NumPy: time
dependence exp(+iwt).
"""
