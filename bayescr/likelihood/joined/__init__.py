"""One likelihood from several models' own.

cells.py    the cells of a parameter that several parts have, as one list
family.py   the family whose records and parameters are those of its parts
"""
