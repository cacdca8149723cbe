"""Repeat a fit on resampled or simulated data, in parallel."""
