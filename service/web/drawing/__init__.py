"""The geometry of the pages' figures and maps."""
