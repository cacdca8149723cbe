"""Counts of captures with no fixed occasions."""
