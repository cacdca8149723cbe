"""Columns to roles: settle which column is the tag, the date, the count, the detector and so on."""
