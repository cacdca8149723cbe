"""Run a sum's value and gradient as a program of vector instructions, where its terms repeat with other data.

Two nodes have the same shape if they are the same function of the inputs, apart from constants. Animals that differ
only in a covariate give such nodes, and so do the points of a quadrature. `search.py` gathers them into bundles,
`writer.py` writes the instructions for the bundles and their derivatives, and `machine.py` runs them.
"""
