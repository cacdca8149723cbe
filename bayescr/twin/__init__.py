"""Maximise the likelihood, and say how far its estimates and intervals can be trusted."""
