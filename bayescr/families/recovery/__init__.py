"""Recoveries of dead animals."""
