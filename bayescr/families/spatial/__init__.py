"""Spatial capture-recapture: its model, likelihood, kernels and results.

Its data are `SpatialCaptures` and `Mask` in encounters/, and `read_spatial` in io/ reads them.
"""
