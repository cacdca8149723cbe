"""What follows from a family's hidden Markov chain (Pradel 2005), which ../chain.py defines.

trellis.py     which states each history leaves open on each occasion
recursion.py   the probability of a history, as a graph
paths.py       where animals were, given their histories, as numbers
family.py      a family whose likelihood and simulator come from its chain
"""
