"""Goodness of fit, predictive checks and model comparison."""
