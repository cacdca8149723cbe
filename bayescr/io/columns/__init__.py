"""Cells to typed columns: find the header, and read each column as numbers, labels or dates."""
