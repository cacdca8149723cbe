"""Residents and wanderers."""
