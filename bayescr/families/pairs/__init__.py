"""Mates whose survival and capture are correlated."""
