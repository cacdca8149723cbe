"""Survival and recapture, given first capture."""
