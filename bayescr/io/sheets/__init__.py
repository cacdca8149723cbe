"""Roles to captures: the path that every sheet with one row for each capture takes, spatial or not."""
