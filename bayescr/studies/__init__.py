"""Fit many models at once: simulation studies, power, and the survey of closed models."""
