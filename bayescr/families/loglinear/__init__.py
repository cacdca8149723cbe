"""Overlapping lists."""
