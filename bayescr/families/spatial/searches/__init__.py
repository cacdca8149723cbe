"""Searches of plots and lines, in which a detection has a place of its own."""
