"""Tensor and centroid from long-period waves on normal modes, for the CMT method and the W phase."""
