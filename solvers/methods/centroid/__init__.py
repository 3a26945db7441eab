"""Tensor and centroid from long-period waves on normal modes: the CMT method and the W phase."""
