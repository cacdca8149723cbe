"""Integrated population models: counts, survival and breeding in one model.

model.py         the options, and how they make a likelihood
tables.py        the counts and the broods, checked
years.py         which year each occasion of the survival data is
ages.py          the age classes that the formulas need
cells.py         the cells of each rate that the population uses
filter.py        the likelihood of the counts, with the numbers of females summed out
trajectories.py  draws of those numbers
likelihood.py    the family
checks.py        warnings, and each rate's contribution to growth
future.py        the rates of future years
fit.py           the fit, with its forecast
"""
