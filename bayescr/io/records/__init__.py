"""Roles to encounters: check the rows of a table, and make them into histories or spatial captures."""
